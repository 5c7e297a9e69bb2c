"""The capacity drop: what the merge carries from a queue, against what it carried just before."""

from collections import deque

PEAK_WINDOW_S = 300
_BEFORE_S = 1800
_DOUBT_S = 180  # this much queueing with no drop is assumed, so that one bad minute proves nothing
_MEMORY_S = 3 * 3600  # of queueing, however many weeks that takes
_MOST_DROP_PCT = 30  # past this a lane is blocked, which says nothing of the merge


class CapacityDrop:
    def __init__(self, drop_pct: float, queued_s: float, capacity_vph: float | None) -> None:
        self.drop_pct = drop_pct
        self.queued_s = queued_s
        """How much queueing the figure rests on."""
        self.capacity_vph = capacity_vph
        """The best 5 minutes around the latest breakdown."""
        self._peaks_vph: deque[float] = deque()

    def observe(
        self, flow_vph: float, sustained_vph: float, is_queued: bool, span_s: float
    ) -> None:
        """Take one period's flow out of the merge, and the mean over the last 5 minutes."""
        if not is_queued:
            self._peaks_vph.append(sustained_vph)
            while len(self._peaks_vph) * span_s > _BEFORE_S:
                self._peaks_vph.popleft()
            return
        # A meter that starts inside a queue has not seen what came before it.
        if len(self._peaks_vph) * span_s < PEAK_WINDOW_S:
            return
        self._peaks_vph[-1] = max(self._peaks_vph[-1], sustained_vph)
        self.capacity_vph = max(self._peaks_vph)
        if not self.capacity_vph:
            return
        lost_pct = min(100 * (1 - flow_vph / self.capacity_vph), _MOST_DROP_PCT)
        self.queued_s = min(self.queued_s + span_s, _MEMORY_S)
        self.drop_pct += (lost_pct - self.drop_pct) * span_s / (self.queued_s + _DOUBT_S)
