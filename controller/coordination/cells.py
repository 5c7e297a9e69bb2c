"""The corridor as the coordinator sees it: a cell from each merge to the next, fed by reports.

Each cell's through share is measured between the loops at its ends. So it takes in the exits, any
entrance with no meter, a ramp that has fallen silent, and the loops' own miscounts.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.coordination.messages import FRESH_PERIODS, RampReport
from controller.smoothing import smoothed

_FLOW_S, _SUSTAINED_S, _SUSTAINED_WEIGHT = 90, 300, 0.6
_SPEED_S = 35
_SHARE_S = 900
_PRIOR_VPH = 300  # a cell starts as if it had no exit, and its first counts only nudge that
_HISTORY_PERIODS = 600
_TRAVEL_MPS = 24
_QUEUED_SPEED_SHARE = 0.6
_MAX_THROUGH_SHARE = 2
_SURE_S = 1200  # of queueing, after which a merge counts in full as a bottleneck


class Cell(NamedTuple):
    """It ends just past a ramp's merge."""

    ramp: RampReport
    travel_s: float
    through_share: float
    """Of the traffic that left the merge before, the share that reaches this one."""
    arriving_vph: float
    """On the mainline."""
    speed_share: float
    risk: float
    """From 0 to 1: how surely queues begin here, or before the next merge."""


class _Merge:
    def __init__(self, flow_vph: float) -> None:
        self.flow_vph = self.sustained_vph = flow_vph
        self.speed_share = 1.0
        self.left: deque[tuple[float, float]] = deque(maxlen=_HISTORY_PERIODS)
        """When, and the flow past the merge."""
        self.before: str | None = None
        self.sent_vph = self.arrived_vph = float(_PRIOR_VPH)


class Cells:
    def __init__(self) -> None:
        self._merges: dict[str, _Merge] = {}

    def hear(self, now_s: float, report: RampReport, upstream: Sequence[RampReport]) -> None:
        """Take a report. `upstream` has the fresh ones of the ramps before it, in order."""
        arriving_vph, period_s = report.arriving_vph, report.period_s
        if arriving_vph is None:
            self._merges.pop(report.site, None)
            return
        merge = self._merges[report.site] = self._merges.get(report.site) or _Merge(arriving_vph)
        # What was heard before a silence has aged by all of it.
        silent_s = now_s - merge.left[-1][0] if merge.left else 0
        span_s = silent_s if silent_s > FRESH_PERIODS * period_s else period_s
        merge.flow_vph = smoothed(merge.flow_vph, arriving_vph, span_s, _FLOW_S)
        merge.sustained_vph = smoothed(merge.sustained_vph, arriving_vph, span_s, _SUSTAINED_S)
        merge.speed_share = smoothed(merge.speed_share, report.speed_share, span_s, _SPEED_S)
        merge.left.append((now_s, arriving_vph + report.released_vph))
        *earlier, (_, travel_s) = self._links([*upstream, report])
        if not earlier:
            return
        name = earlier[-1][0].site
        before = self._merges[name]
        if name != merge.before:
            merge.before, merge.sent_vph, merge.arrived_vph = name, _PRIOR_VPH, _PRIOR_VPH
        # A queue that grows or shrinks in the cell would read as an exit or an entrance.
        if min(merge.speed_share, before.speed_share) >= _QUEUED_SPEED_SHARE:
            sent_vph = _flow_at(before.left, now_s - travel_s)
            merge.sent_vph = smoothed(merge.sent_vph, sent_vph, period_s, _SHARE_S)
            merge.arrived_vph = smoothed(merge.arrived_vph, arriving_vph, period_s, _SHARE_S)

    def _links(self, ramps: Sequence[RampReport]) -> list[tuple[RampReport, float]]:
        """The ramps that see the mainline, each with the travel time from the last that does."""
        links, travel_s = [], 0.0
        for ramp in ramps:
            travel_s += ramp.previous_ramp_m / _TRAVEL_MPS
            if ramp.site in self._merges:
                links.append((ramp, travel_s))
                travel_s = 0
        return links

    def along(self, ramps: Sequence[RampReport]) -> list[Cell]:
        links, cells = self._links(ramps), []
        for place, (ramp, travel_s) in enumerate(links):
            merge = self._merges[ramp.site]
            share = merge.arrived_vph / max(merge.sent_vph, 1)
            flow_vph = merge.flow_vph + _SUSTAINED_WEIGHT * (merge.sustained_vph - merge.flow_vph)
            following = links[place + 1][0] if place + 1 < len(links) else None
            share, risk = min(share, _MAX_THROUGH_SHARE), _risk(ramp, following)
            cells.append(Cell(ramp, travel_s, share, flow_vph, merge.speed_share, risk))
        return cells


def _flow_at(history: deque[tuple[float, float]], time_s: float) -> float:
    later_s, later_vph = history[-1]
    for at_s, flow_vph in reversed(history):
        if at_s <= time_s:
            return float(np.interp(time_s, (at_s, later_s), (flow_vph, later_vph)))
        later_s, later_vph = at_s, flow_vph
    return later_vph


def _risk(ramp: RampReport, following: RampReport | None) -> float:
    """A merge that only lies in the next one's queue has queued for no longer than that has."""
    if ramp.capacity_vph is None:
        return 0
    if ramp.congested_s is None:  # the capacity is the site file's
        return 1
    beyond_s = ramp.congested_s - ((following and following.congested_s) or 0)
    return min(max(ramp.own_queue_s, beyond_s) / _SURE_S, 1) ** 2
