"""Quantities that the meter, the simulator and the analysis must define alike."""

QUEUED_VEHICLE_M = 8.0
"""The length of lane that one vehicle takes in a creeping queue."""

ASSUMED_STORAGE_VEH = 40
"""What a ramp holds whose site file does not say."""

QUEUED_SHARE = 0.7
"""Traffic under this share of its free speed is queued."""

BREAKDOWN_S = 300
"""A slowdown that clears sooner is no breakdown."""

PRE_BREAKDOWN_S = 300
"""The flow before a breakdown is the mean over this long."""


def capacity_drop_pct(pre_breakdown_vph: float, discharge_vph: float) -> float:
    """The loss of flow in a breakdown. The discharge is the mean while its queue stands."""
    return 100 * (1 - discharge_vph / pre_breakdown_vph)


def clamped(value: float, minimum: float, maximum: float) -> float:
    return minimum if value < minimum else maximum if value > maximum else value
