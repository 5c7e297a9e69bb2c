"""Whether a queue is really released at the published rate."""

from collections import deque
from collections.abc import Sequence
from operator import itemgetter

from controller.detection.traffic import Stations
from controller.site.detectors import DEMAND, MID_QUEUE, PASSAGE, QUEUE, Role

STOP_LINE = (PASSAGE, DEMAND)
_WINDOW_S = 90
_LOW_SHARE, _RECOVERED_SHARE = 0.6, 0.75
_MIN_SHORTFALL_VEH = 4
_QUEUED_PCT = {QUEUE: 40, MID_QUEUE: 40, DEMAND: 70}
_QUEUED_SHARE = 0.6  # of the window: a standing queue sometimes leaves its loop in a gap
_IS_QUEUED = itemgetter(-1)


def shows_queue(stations: Stations, releases_platoons: bool = False) -> bool:
    """A loop has a queue on it, whatever was counted.

    One waiting driver keeps a demand loop occupied, but fills only part of a platoon's green.
    """
    for role, queued_pct in _QUEUED_PCT.items():
        is_queued = role in stations and stations[role].occupancy_pct >= queued_pct
        if is_queued and not (releases_platoons and role is DEMAND):
            return True
    return False


class Discharge:
    def __init__(self) -> None:
        self._periods: deque[tuple[float, float, float, bool]] = deque()
        """The published, offered and released rate of each, and whether it had a queue."""
        self._uncounted: list[tuple[float, float]] = []
        self._rates_vph: list[float] = []
        self.problem: str | None = None
        self.lacks_greens = False
        """The queue gets too few greens, so its calls are being missed."""

    def update(
        self,
        stations: Stations,
        published_vph: float | None,
        offered_vph: float | None,
        window_s: float,
        period_s: float,
        is_stale: bool = False,
        counting: Sequence[Role] = STOP_LINE,
        releases_platoons: bool = False,
    ) -> None:
        """Take a period. The window must hold two cycles of the signal.

        A feed slower than the period leaves some periods stale. They wait for its next count.
        Only the `counting` stations see every lane.
        """
        if published_vph is None or offered_vph is None:
            self._periods.clear()
            self._uncounted.clear()
            self._rates_vph.clear()
            self.problem, self.lacks_greens = None, False
            return
        # A higher rate takes effect only with the signal's next cycle, and a feed's count may be
        # up to a period old.
        earlier = max(round(window_s / 2 / period_s), 1)
        self._rates_vph = [published_vph, *self._rates_vph[:earlier]]
        self._uncounted.append((min(self._rates_vph), offered_vph))
        counted = next(filter(None, map(stations.get, counting)), None)
        if counted and is_stale:
            return
        released_vph = counted.flow_vph if counted else offered_vph
        is_queued = shows_queue(stations, releases_platoons)
        for its_published_vph, its_offered_vph in self._uncounted:
            self._periods.append((its_published_vph, its_offered_vph, released_vph, is_queued))
        self._uncounted.clear()
        size = max(round(max(window_s, _WINDOW_S) / period_s), 1)
        while len(self._periods) > size:
            self._periods.popleft()
        if len(self._periods) == size:
            self._judge(size * period_s)

    def _judge(self, window_s: float) -> None:
        if not any(map(_IS_QUEUED, self._periods)):
            self.problem, self.lacks_greens = None, False
            return
        published_vph, offered_vph, released_vph, queued_share = [
            sum(column) / len(self._periods) for column in zip(*self._periods, strict=True)
        ]
        share = _RECOVERED_SHARE if self.problem else _LOW_SHARE
        enough_vph = min(
            share * published_vph, published_vph - _MIN_SHORTFALL_VEH * 3600 / window_s
        )
        is_queued = self.problem or queued_share >= _QUEUED_SHARE
        # Once calls have been missed, every lane is called until the queue is gone.
        self.lacks_greens = self.lacks_greens or offered_vph < enough_vph
        if not is_queued or released_vph >= enough_vph:
            self.problem = None
        elif self.problem is None:
            cause = (
                "Too few greens are called. Check the demand loops."
                if offered_vph < enough_vph
                else "The greens go unused: the ramp or the merge is blocked, drivers cannot see "
                "the signal, or the stop line's loops miss vehicles."
            )
            self.problem = (
                f"A queue is leaving at {released_vph:.0f} veh/h, and the rate is "
                f"{published_vph:.0f}. {cause}"
            )
