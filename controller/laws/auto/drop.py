"""The capacity drop: what the merge carries from a queue, against what it carried just before.

Evidence is kept day by day, so that one bad day proves nothing and old days can be dropped.
"""

from collections import deque
from datetime import date
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from controller.detection.traffic import Measure
from controller.laws.auto.capacity import Capacity

PEAK_WINDOW_S = 300
MAX_AGE_DAYS = 28
MAX_DAY_S = 3600  # a day of longer queues weighs no more
DOUBT_S = 180  # this much queueing with no drop is assumed, so that one bad minute proves nothing
BREAKDOWN_S = 90  # a shorter queue is a platoon
_BEFORE_S = 1800
_MAX_DROP_PCT = 30  # past this a lane is blocked, which says nothing of the merge
_QUEUE_GONE_S = 300
_FROM_DOWNSTREAM_S, _FROM_DOWNSTREAM_SHARE = 60, 1 / 3
_MAX_CLOCK_STEP_DAYS = 400


class Queueing(BaseModel):
    """One day's queues. `queued_s` and `drop_pct` are of those that the merge itself made."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    age_days: int = Field(0, ge=0)
    queued_s: float = Field(0, ge=0)
    drop_pct: float = 0
    congested_s: float = Field(0, ge=0)
    """In any queue but a blocked lane's, metered or not."""

    def plus(self, queued_s: float, drop_pct: float) -> "Queueing":
        total_s = self.queued_s + queued_s
        mean_pct = self.drop_pct + (drop_pct - self.drop_pct) * queued_s / (total_s or 1)
        return self.model_copy(update={"queued_s": total_s, "drop_pct": mean_pct})

    def shows(self, min_drop_pct: float, min_queued_s: float = BREAKDOWN_S) -> bool:
        return self.queued_s >= min_queued_s and self.drop_pct >= min_drop_pct


class MergeFlow(NamedTuple):
    """What left the merge in one period."""

    flow_vph: float
    sustained: Measure
    """The mean over `PEAK_WINDOW_S`."""
    is_queued: bool
    is_held_from_downstream: bool


class CapacityDrop:
    def __init__(self, days: list[Queueing], today: date | None, capacity: Capacity):
        self._days = {day.age_days: day for day in days}
        self.today = today
        self.capacity = capacity
        self._peaks: deque[Measure] = deque()
        self._queue = Queueing()
        self._held_s = self._flowing_s = self._discharged_s = 0.0
        self._has_queued = False

    def observe(self, today: date, merge: MergeFlow, span_s: float, is_evidence: bool) -> None:
        if today != self.today:
            self._begin_day(today)
        if not merge.is_queued:
            self._peaks.append(merge.sustained)
            while len(self._peaks) * span_s > _BEFORE_S:
                self._peaks.popleft()
            self._flowing_s += span_s
            if len(self._peaks) * span_s >= PEAK_WINDOW_S:
                self.capacity = self.capacity.after_carrying(merge.sustained)
            if self._flowing_s >= _QUEUE_GONE_S and self._has_queued:
                self._end_queue()
            return
        self._flowing_s, self._has_queued = 0, True
        self._held_s += span_s * merge.is_held_from_downstream
        # A meter that starts inside a queue has not seen what came before it.
        if len(self._peaks) * span_s < PEAK_WINDOW_S:
            return
        self._peaks[-1] = max(self._peaks[-1], merge.sustained)
        best = max(self._peaks)
        lost_pct = 100 * (1 - merge.flow_vph / best.flow_vph) if best.flow_vph else 100
        if is_evidence and not merge.is_held_from_downstream:
            self._queue = self._queue.plus(span_s, min(lost_pct, _MAX_DROP_PCT))
        # A queue from a bottleneck further on also shows how much may pass here.
        if lost_pct < _MAX_DROP_PCT:
            before_s, self._discharged_s = self._discharged_s, self._discharged_s + span_s
            if before_s < BREAKDOWN_S <= self._discharged_s:
                self.capacity = self.capacity.after_breakdown(best)

    def _begin_day(self, today: date) -> None:
        self._end_queue()
        passed = (today - (self.today or today)).days
        # A clock that steps back, or far ahead, has been set: that is no reason to forget.
        passed = passed if 0 <= passed <= _MAX_CLOCK_STEP_DAYS else 1
        self.today = today
        self._days = {
            age + passed: day.model_copy(update={"age_days": age + passed})
            for age, day in self._days.items()
            if age + passed <= MAX_AGE_DAYS
        }

    def _end_queue(self) -> None:
        self._days = {day.age_days: day for day in self.days()}
        self._queue, self._held_s, self._discharged_s = Queueing(), 0.0, 0.0
        self._has_queued = False

    @property
    def _is_own_queue(self) -> bool:
        """A queue that came from further on says nothing of the merge, not even as it clears."""
        whole_s = self._held_s + self._queue.queued_s
        return self._held_s < max(_FROM_DOWNSTREAM_S, _FROM_DOWNSTREAM_SHARE * whole_s)

    def days(self) -> list[Queueing]:
        """The evidence, with the queue that stands now."""
        days, queue = self._days, self._queue
        if queue.queued_s and self._is_own_queue:
            days = days | {0: days.get(0, Queueing()).plus(queue.queued_s, queue.drop_pct)}
        if self._discharged_s:
            today = days.get(0, Queueing())
            congested_s = today.congested_s + self._discharged_s
            days = days | {0: today.model_copy(update={"congested_s": congested_s})}
        return list(days.values())


def mean_drop_pct(days: list[Queueing]) -> float:
    weights_s = [min(day.queued_s, MAX_DAY_S) for day in days]
    lost = sum(weight_s * day.drop_pct for weight_s, day in zip(weights_s, days, strict=True))
    return lost / (sum(weights_s) + DOUBT_S)
