"""Cumulative counters that wrap and restart, turned into what each period saw."""

from collections import deque
from dataclasses import dataclass

from controller.detection.readings import COUNTER_WRAP, LoopReading

_CLOCK_SLACK_MS = 2000  # a card read in several requests is not read at one instant
_MAX_VEHICLES_PER_S = 20  # far past any chatter: only a counter that jumped gives more
_MAX_WRAP_GAP_MS = 3_600_000
_MAX_OUTAGE_S = 120  # counts over a longer outage no longer describe the present
_MAX_INTERVAL_S = 900
_MIN_SHARE_OF_PERIOD = 0.25
_HOLD_SHARE = 1.5
_PARTS = 1e6  # values are rounded, so that how a period was cut into polls tips no threshold
_ZERO = LoopReading(0, 0)


@dataclass(slots=True, init=False)
class Sample:
    """What one loop saw over a span of time."""

    span_s: float
    vehicles: float
    occupied_s: float
    occupancy_pct: float
    is_empty: bool

    def __init__(self, span_s: float, vehicles: float, occupied_s: float) -> None:
        self.span_s, self.vehicles, self.occupied_s = span_s, vehicles, occupied_s
        occupancy_pct = (100 * occupied_s / span_s * _PARTS + 0.5) // 1 / _PARTS if span_s else 0.0
        self.occupancy_pct = 100.0 if occupancy_pct > 100 else occupancy_pct
        self.is_empty = not (vehicles or occupied_s)

    @property
    def flow_vph(self) -> float:
        return (3600 * self.vehicles / self.span_s * _PARTS + 0.5) // 1 / _PARTS

    @property
    def on_time_s(self) -> float:
        """How long each vehicle was on the loop."""
        return self.occupied_s / self.vehicles if self.vehicles > 1 else self.occupied_s

    def plus(self, other: "Sample") -> "Sample":
        return Sample(
            self.span_s + other.span_s,
            self.vehicles + other.vehicles,
            self.occupied_s + other.occupied_s,
        )


NOTHING = Sample(0, 0, 0)

_Poll = tuple[float, int | None, LoopReading]


class Counters:
    """Differences one loop's polls."""

    __slots__ = ("_before_jump", "_last", "since_s")

    def __init__(self) -> None:
        self._last: _Poll | None = None
        self._before_jump: _Poll | None = None
        self.since_s = 0.0
        """When the poll before the latest was made."""

    def sample(self, now_s: float, uptime_ms: int | None, loop: LoopReading) -> Sample | None:
        """What the loop saw since its last poll. A jump in its counters gives nothing."""
        last, self._last = self._last, (now_s, uptime_ms, loop)
        if last is None:
            return None
        self.since_s = last[0]
        # If the counters carry on from before a jump, that was only a message out of order.
        sample = _between(self._before_jump, self._last) if self._before_jump else None
        sample = sample or _between(last, self._last)
        self._before_jump = None if sample else last
        return sample


def _between(first: _Poll, second: _Poll) -> Sample | None:
    (then_s, then_ms, before), (now_s, uptime_ms, loop) = first, second
    span_ms = elapsed_ms = 1000 * (now_s - then_s)
    if uptime_ms is not None and then_ms is not None:
        span_ms = (uptime_ms - then_ms) % COUNTER_WRAP
        if span_ms > elapsed_ms + _MAX_WRAP_GAP_MS:
            # The card restarted, and its counters hold what it has seen since.
            if uptime_ms > elapsed_ms + _CLOCK_SLACK_MS:
                return None
            span_ms, before = uptime_ms, _ZERO
    count = (loop.vehicles - before.vehicles) % COUNTER_WRAP
    occupied_ms = (loop.occupied_ms - before.occupied_ms) % COUNTER_WRAP
    max_ms = span_ms + _CLOCK_SLACK_MS
    if occupied_ms > max_ms or count > max_ms * _MAX_VEHICLES_PER_S / 1000:
        return None
    return Sample(span_ms / 1000, count, occupied_ms / 1000)


class Tally:
    """Gathers one loop's samples into periods."""

    __slots__ = ("_fresh_until_s", "_open", "_spans_s", "last")

    def __init__(self) -> None:
        self._open = NOTHING
        self.last: Sample | None = None
        """The latest period's sample, for as long as it may serve again."""
        self._fresh_until_s = 0.0
        self._spans_s: deque[float] = deque(maxlen=3)

    def add(self, now_s: float, sample: Sample, interval_s: float) -> None:
        """The next sample is expected within `interval_s`."""
        self._open = sample if self._open is NOTHING else self._open.plus(sample)
        if sample.span_s:
            self._fresh_until_s = now_s + _HOLD_SHARE * interval_s

    def add_difference(self, now_s: float, sample: Sample, period_s: float) -> bool:
        """Counters state no interval, so a long span is believed if it is the source's habit."""
        interval_s = span_s = sample.span_s
        if span_s > period_s:
            interval_s = min(span_s, max(period_s, *self._spans_s) if self._spans_s else span_s)
        if span_s:
            self._spans_s.append(span_s)
        if span_s > _MAX_OUTAGE_S:
            habit_s = _HOLD_SHARE * min(interval_s, _MAX_INTERVAL_S)
            if span_s > max(3 * period_s, habit_s):
                return False
        self.add(now_s, sample, interval_s)
        return True

    def close(self, now_s: float, period_s: float) -> Sample | None:
        """The period's sample, if it has a new one.

        A sliver of data says little, so it waits for the next period. A source that reports about
        once a period, or less often, will miss some, and its last sample then serves again.
        """
        if self._open.span_s >= _MIN_SHARE_OF_PERIOD * period_s:
            self.last, self._open = self._open, NOTHING
            return self.last
        if now_s > self._fresh_until_s:
            self.last = None
        return None
