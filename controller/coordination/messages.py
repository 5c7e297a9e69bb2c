"""What the ramps of a corridor, and its coordinator, tell each other."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from controller.commands.command import CorridorRequest
from controller.site.coordination import USUAL_SPACING_M

FRESH_PERIODS = 1.75
"""A ramp looks once a period, so what is not renewed stops counting within three."""

MAX_AMOUNT = 1e6
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]
Positive = Annotated[float, Field(gt=0, le=MAX_AMOUNT)]


class _Message(BaseModel):
    # Unknown fields pass, so that a corridor can be upgraded one ramp at a time.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class RampReport(_Message):
    """One ramp's last period. Null is no data."""

    site: str = Field(max_length=64)
    period_s: float = Field(ge=1, le=300)
    available: bool
    """It knows its queue, and no command, fault or schedule stops it holding vehicles back."""
    asking: bool
    """Its merge is a bottleneck, and it asks the ramps upstream for help."""
    reach: int = Field(ge=0)
    occupancy_pct: Amount | None
    """At the merge, smoothed over about a minute."""
    target_occupancy_pct: Positive | None
    capacity_vph: Positive | None
    upstream_vph: Amount | None
    downstream_vph: Amount | None
    arrivals_vph: Amount
    released_vph: Amount
    queue_veh: Amount
    storage_veh: Positive
    """What the ramp may hold, within both its length and 70% of its wait limit."""
    min_rate_vph: Positive
    max_rate_vph: Positive
    previous_ramp_m: Positive = USUAL_SPACING_M
    speed_share: Amount = 1
    """At the merge, of its free speed."""
    congested_s: float | None = Field(None, ge=0)
    """How long the merge has lately been in queues. Null unless `capacity_vph` was learned."""
    own_queue_s: float = Field(0, ge=0)
    """The part of that in which it was the bottleneck."""
    meters_locally: bool = False
    """Its own law has a rate for this merge."""

    @property
    def arriving_vph(self) -> float | None:
        """On the mainline. Capacities are measured past the merge, so those loops come first."""
        if self.downstream_vph is None:
            return self.upstream_vph
        return max(self.downstream_vph - self.released_vph, 0)

    @property
    def fill(self) -> float:
        return self.queue_veh / self.storage_veh


class RampPlan(_Message):
    """The coordinator's word to one ramp."""

    rate_vph: Positive | None
    """Release no more than this. Null leaves the ramp to its own law."""
    why: str = Field(max_length=400)
    for_site: str | None = Field(None, max_length=64)
    """The bottleneck that the ramp is held for."""

    @property
    def advice(self) -> CorridorRequest | None:
        if self.rate_vph is None:
            return None
        return CorridorRequest(self.rate_vph, self.why, self.for_site)


class Roster:
    """The latest report of each ramp."""

    def __init__(self, ramps: Sequence[str]) -> None:
        self._ramps = ramps
        self._heard: dict[str, tuple[float, RampReport]] = {}

    def hear(self, now_s: float, report: RampReport) -> None:
        if report.site in self._ramps:
            self._heard[report.site] = (now_s + FRESH_PERIODS * report.period_s, report)

    def fresh(self, now_s: float) -> list[RampReport]:
        """In the direction of travel."""
        heard = (self._heard[site] for site in self._ramps if site in self._heard)
        return [report for until_s, report in heard if now_s <= until_s]

    def silent(self, now_s: float) -> list[str]:
        speaking = {report.site for report in self.fresh(now_s)}
        return [site for site in self._ramps if site not in speaking]


def helpers_of(ramps: Sequence[RampReport], place: int) -> list[RampReport]:
    """The ramps that can hold vehicles back for the one at this place, nearest first."""
    within_reach = ramps[max(place - ramps[place].reach, 0) : place]
    return [ramp for ramp in reversed(within_reach) if ramp.available]
