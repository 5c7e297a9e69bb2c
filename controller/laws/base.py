"""What every law is given, and what it answers."""

from datetime import datetime
from typing import NamedTuple

from controller.detection.traffic import Traffic
from controller.site.detectors import Role
from controller.tomlfile import Section


class Off(NamedTuple):
    """A law's answer when it wants the meter dark."""

    why: str


class Ramp(NamedTuple):
    """The meter's own side of the merge."""

    applied_vph: float
    """The rate in force, after every limit and queue rule."""
    flow_vph: float
    """What the ramp released: counted where a loop can, else the rate in force."""
    min_rate_vph: float
    max_rate_vph: float
    local_time: datetime


class Law(Section):
    """A law's table in the site file, and its equation."""

    def needs(self) -> tuple[Role, ...]:
        """The stations that a site must have."""
        raise NotImplementedError

    def can_run(self, traffic: Traffic) -> bool:
        return all(role in traffic.now for role in self.needs())

    def rate_vph(self, traffic: Traffic, ramp: Ramp) -> float | Off:
        raise NotImplementedError

    def explain(self, traffic: Traffic, ramp: Ramp) -> str:
        """What the rate rests on, as a sentence for an operator."""
        raise NotImplementedError

    def load(self, traffic: Traffic, ramp: Ramp, window_s: float) -> float | None:
        """How full the merge was over the window, where 1 is the most that this law allows."""
        return None

    @property
    def set_point_pct(self) -> float | None:
        return None
