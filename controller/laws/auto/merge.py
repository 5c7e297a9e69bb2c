"""What the loops say of the merge: whether it flows, queues, or is held from further on."""

from typing import NamedTuple

from controller.detection.traffic import Stations, Traffic, is_backed_up
from controller.laws.auto.critical import (
    CRITICAL_SPEED_SHARE,
    FreeSpeed,
    plausible_critical_pct,
    revised_critical_pct,
)
from controller.laws.auto.stored import Learned
from controller.site.detectors import DOWNSTREAM, MAINLINE, PASSAGE, UPSTREAM

JUDGED_OVER_S = 30  # shorter periods hold too few vehicles to give a speed
_WAVE_S = 180  # a queue passes a loop in waves, so two stations compare only over several
_JAM_WINDOW_S = 600
_QUEUED_SPEED_SHARE = 0.7
_JAMMED_SPEED_SHARE = 0.5  # at the merge itself, where even flowing traffic is slowed
_STANDING_SPEED_SHARE = 0.28
_SPEED_UP = 1.25


class SpeedShares(NamedTuple):
    """Of each station's free speed. With no upstream loops, the merge stands for both."""

    at_merge: float
    before_merge: float

    @property
    def is_queued(self) -> bool:
        return self.before_merge < _QUEUED_SPEED_SHARE or self.at_merge < _JAMMED_SPEED_SHARE


class MergeWatch:
    """Every question needs data from the downstream station."""

    def __init__(self, learned: Learned) -> None:
        self.critical_pct = plausible_critical_pct(learned.critical_occupancy_pct)
        self.free = {role: FreeSpeed(learned.free_speed_kmh.get(role)) for role in MAINLINE}
        self._speeds: dict[float, SpeedShares] = {}
        self._speeds_of: Stations | None = None

    def observe(self, traffic: Traffic) -> None:
        span_s = traffic.period_s
        for role in MAINLINE:
            if role in traffic.now:
                seen = traffic.mean(role, JUDGED_OVER_S)
                self.free[role].observe(seen, span_s, self.critical_pct)
        seen = traffic.mean(DOWNSTREAM, JUDGED_OVER_S)
        share = self._measure(traffic, JUDGED_OVER_S).at_merge
        self._speeds_of = None
        self.critical_pct = revised_critical_pct(self.critical_pct, seen, share, span_s)

    def speeds(self, traffic: Traffic, window_s: float = JUDGED_OVER_S) -> SpeedShares:
        if self._speeds_of is not traffic.now:
            self._speeds, self._speeds_of = {}, traffic.now
        if window_s not in self._speeds:
            self._speeds[window_s] = self._measure(traffic, window_s)
        return self._speeds[window_s]

    def _measure(self, traffic: Traffic, window_s: float) -> SpeedShares:
        shares = {
            role: self.free[role].share(traffic.mean(role, window_s), self.critical_pct)
            for role in MAINLINE
            if role in traffic.now
        }
        at_merge, before_merge = shares[DOWNSTREAM], shares.get(UPSTREAM)
        if at_merge is None:
            # Until it has seen light traffic the meter goes by occupancy alone.
            occupancy_pct = traffic.mean(DOWNSTREAM, window_s).occupancy_pct
            at_merge = CRITICAL_SPEED_SHARE * self.critical_pct / occupancy_pct
        return SpeedShares(at_merge, at_merge if before_merge is None else before_merge)

    def has_queue(self, traffic: Traffic) -> bool:
        """On the mainline, or on a ramp whose drivers find no gaps and stand to the stop line."""
        if self.speeds(traffic).is_queued:
            return True
        has_loops = PASSAGE in traffic.now
        return has_loops and is_backed_up(traffic.mean(PASSAGE, 2 * JUDGED_OVER_S))

    def is_held_from_downstream(self, traffic: Traffic) -> bool:
        """Traffic speeds up out of a merge that is the bottleneck, and not into another queue."""
        if not self.speeds(traffic).is_queued:
            return False
        # A standing queue shows at once, before a slower mean has followed it.
        if self.speeds(traffic, 3 * JUDGED_OVER_S).at_merge < _STANDING_SPEED_SHARE:
            return True
        at_merge, before_merge = self.speeds(traffic, _WAVE_S)
        is_queued_before = UPSTREAM in traffic.now and before_merge < _JAMMED_SPEED_SHARE
        return is_queued_before and at_merge < min(_SPEED_UP * before_merge, _JAMMED_SPEED_SHARE)

    def has_broken_down(self, traffic: Traffic) -> bool:
        return self.speeds(traffic, _WAVE_S).is_queued

    def is_jammed(self, traffic: Traffic) -> bool:
        """The queue has stood for longer than a ramp can hold its traffic back."""
        if traffic.span_s < _JAM_WINDOW_S or not self.has_broken_down(traffic):
            return False
        return min(self.speeds(traffic, _JAM_WINDOW_S)) < _JAMMED_SPEED_SHARE
