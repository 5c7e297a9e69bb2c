"""What every law is given, and what it answers."""

from datetime import datetime
from typing import Any, ClassVar, NamedTuple

from controller.detection.traffic import Traffic
from controller.files.tomlfile import Section
from controller.site.detectors import Role


class Off(NamedTuple):
    """A law's answer when it wants the meter dark."""

    why: str
    lends: bool = False
    """Only its own merge gives no cause, so a corridor may still light it."""


class RampState(NamedTuple):
    """The meter's own side of the merge."""

    applied_vph: float
    """The rate in force, after every limit and queue rule."""
    flow_vph: float
    """What the ramp released: counted where a loop can, else the rate in force."""
    arrivals_vph: float | None
    min_rate_vph: float
    max_rate_vph: float
    local_time: datetime
    offered_vph: float | None = None
    """What the last period's greens had room for. None if the ramp ran free."""
    queue_veh: float | None = None
    storage_veh: float | None = None
    max_wait_s: float | None = None
    bypass_vph: float = 0
    """What enters unmetered, smoothed. A law that works out the room on the mainline takes it
    out. One that starts from `applied_vph` must not, since each change in it is out of that."""

    @property
    def entering_vph(self) -> float:
        """All that the ramp adds to the mainline."""
        return self.flow_vph + self.bypass_vph


class RunningLaw:
    """A law at work."""

    is_fallback: ClassVar[bool] = True
    """It may take over when the site's own law has lost its loops."""
    gauges_load: ClassVar[bool] = True
    """Its settings say when the merge is full. If not, those of a fallback do."""
    manages_queue: ClassVar[bool] = False
    """It is meant to run under queue control, whether or not the site asks for that."""

    def needs(self) -> tuple[Role, ...]:
        """The stations that a site must have."""
        return (Role.DOWNSTREAM,)

    def has_data(self, traffic: Traffic) -> bool:
        return all(map(traffic.now.get, self.needs()))

    def can_run(self, traffic: Traffic) -> bool:
        return self.has_data(traffic)

    def rate_vph(self, traffic: Traffic, ramp: RampState) -> float | Off:
        """The wanted rate. It may be asked more than once a period, and must change nothing."""
        raise NotImplementedError

    def explain(self, traffic: Traffic, ramp: RampState) -> str:
        """What the rate rests on, as a sentence for an operator."""
        return "The site's own law sets the rate."

    def load(self, traffic: Traffic, ramp: RampState, window_s: float) -> float | None:
        """How full the merge was over the window, where 1 is the maximum that this law allows."""
        return None

    @property
    def set_point_pct(self) -> float | None:
        return None

    def stays_dark(self) -> Off | None:
        """Why it wants no metering whatever the loops say, and so also when they are lost."""
        return None

    def is_held_from_downstream(self, traffic: Traffic) -> bool:
        """The mainline's queue comes from further on. A law that cannot tell says no."""
        return False

    def observe(self, traffic: Traffic, ramp: RampState) -> None:
        """Learn from a period. Only here may a law change."""

    def estimates(self) -> dict[str, float | bool | None]:
        """What it has learned, for the state's `beliefs`."""
        return {}

    def learned(self) -> dict[str, Any] | None:
        """What to hand to `start` next time, as JSON with a version."""
        return None


class Law(Section, RunningLaw):
    """A law's table in the site file. Most laws remember nothing, and run as they are."""

    def start(self, learned: Any, on_trust: bool) -> RunningLaw:
        """`on_trust`: the site file says when to meter, so no proof is needed that it pays."""
        return self
