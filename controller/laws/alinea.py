"""ALINEA: integral feedback on downstream occupancy."""

from pydantic import Field

from controller.detection.traffic import Traffic
from controller.laws.base import Law, RampState
from controller.site.detectors import DOWNSTREAM, Role


class Alinea(Law):
    target_occupancy_pct: float = Field(ge=1, lt=100)
    """A little under the critical occupancy."""
    gain_vph_per_pct: float = Field(70, gt=0)

    def needs(self) -> tuple[Role, ...]:
        return (DOWNSTREAM,)

    def occupancy_pct(self, traffic: Traffic, ramp: RampState, window_s: float) -> float:
        return traffic.mean(DOWNSTREAM, window_s).occupancy_pct

    def rate_vph(self, traffic: Traffic, ramp: RampState) -> float:
        # Starting from the rate really applied keeps limits and overrides from winding it up.
        error_pct = self.target_occupancy_pct - self.occupancy_pct(traffic, ramp, traffic.period_s)
        return ramp.applied_vph + self.gain_vph_per_pct * error_pct

    def explain(self, traffic: Traffic, ramp: RampState) -> str:
        seen_pct = self.occupancy_pct(traffic, ramp, traffic.period_s)
        return (
            f"Occupancy at the merge is {seen_pct:.1f}%, "
            f"for a set point of {self.set_point_pct:g}%."
        )

    def load(self, traffic: Traffic, ramp: RampState, window_s: float) -> float:
        return self.occupancy_pct(traffic, ramp, window_s) / self.target_occupancy_pct

    @property
    def set_point_pct(self) -> float:
        return self.target_occupancy_pct
