"""Stopping distances, the same under every car-following model."""

from math import sqrt

from simulator.traffic.kernel.compiling import inlined
from simulator.traffic.kernel.state import Rules, Track, Vehicle

_MARGIN_M = 0.35  # covers the last part-step of a stop: at most braking × step² / 8
STOP_SHORT_M = 0.5
_FIRM_FACTOR = 1.6


@inlined
def gap_m(follower: Vehicle, leader: Vehicle) -> float:
    gap: float = leader.position_m - leader.length_m - follower.position_m
    return gap


@inlined
def _room(rules: Rules, gap: float, leader_mps: float) -> float:
    shed_mps: float = rules.max_braking_mps2 * rules.step_s
    gap_room: float = 2 * rules.max_braking_mps2 * (gap - _MARGIN_M)
    return gap_room + leader_mps * (leader_mps - shed_mps)


@inlined
def is_safe(rules: Rules, speed_mps: float, gap: float, leader_mps: float) -> bool:
    """From this speed a driver could match the leader's hardest stop.

    The gap and the leader's speed are those after the leader's move in this step.
    """
    shed_mps: float = rules.max_braking_mps2 * rules.step_s
    return speed_mps * (speed_mps + shed_mps) <= _room(rules, gap, leader_mps)


@inlined
def safe_speed_mps(rules: Rules, wanted_mps: float, gap: float, leader_mps: float) -> float:
    """The wanted speed if it is safe, or else the maximum that is."""
    if is_safe(rules, wanted_mps, gap, leader_mps):
        return wanted_mps
    shed_mps: float = rules.max_braking_mps2 * rules.step_s
    return sqrt(max(_room(rules, gap, leader_mps), 0.0) + shed_mps * shed_mps / 4) - shed_mps / 2


@inlined
def firm_braking_mps2(rules: Rules, vehicle: Vehicle) -> float:
    """Harder than the driver likes, but no emergency."""
    firm: float = min(_FIRM_FACTOR * vehicle.braking_mps2, rules.max_braking_mps2)
    return firm


@inlined
def approach_speed_mps(rules: Rules, braking_mps2: float, distance_m: float) -> float:
    """The speed from which this braking stops a vehicle just short of a point this far off."""
    shed_mps: float = braking_mps2 * rules.step_s
    room = 2 * braking_mps2 * max(distance_m - STOP_SHORT_M, 0.0)
    return sqrt(shed_mps * shed_mps + room) - shed_mps


@inlined
def leaves_before(vehicle: Vehicle, track: Track, position_m: float) -> bool:
    """On this track the vehicle takes its exit by then, and so need not stop there."""
    return bool(vehicle.exit_m <= position_m and track.lane >= vehicle.exit_lane)


@inlined
def hold_to(vehicle: Vehicle, speed_mps: float) -> None:
    """Keep the vehicle at or under this speed in the next step."""
    vehicle.cap_mps = min(vehicle.cap_mps, speed_mps)
