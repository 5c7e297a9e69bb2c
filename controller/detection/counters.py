"""Cumulative counters that wrap and restart, turned into what each period saw."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.readings import COUNTER_WRAP, CardReading, LoopReading

_CLOCK_SLACK_MS = 2000  # a card read in several requests is not read at one instant
_MOST_VEHICLES_PER_S = 20  # far past any chatter: only a counter that jumped gives more
_LONGEST_WRAP_GAP_MS = 3_600_000
_LEAST_SHARE_OF_PERIOD = 0.25
_HOLD_SHARE = 1.5
_DIGITS = 6  # so that the way a period was cut into polls cannot tip a threshold
_ZERO = LoopReading(0, 0)


class Sample(NamedTuple):
    """What one loop saw over a span of time."""

    span_s: float
    vehicles: float
    occupied_s: float

    @property
    def flow_vph(self) -> float:
        return round(3600 * self.vehicles / self.span_s, _DIGITS)

    @property
    def occupancy_pct(self) -> float:
        return min(round(100 * self.occupied_s / self.span_s, _DIGITS), 100.0)

    def plus(self, other: "Sample") -> "Sample":
        return Sample(
            self.span_s + other.span_s,
            self.vehicles + other.vehicles,
            self.occupied_s + other.occupied_s,
        )


NOTHING = Sample(0, 0, 0)


class Card:
    """Differences one card's polls."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, int | None, LoopReading]] = {}

    def samples(self, now_s: float, reading: CardReading) -> Iterator[tuple[str, Sample]]:
        """What each loop saw since its last poll. A jump in its counters gives nothing."""
        uptime_ms = reading.uptime_ms
        for name, loop in reading.loops.items():
            last = self._last.get(name)
            self._last[name] = (now_s, uptime_ms, loop)
            if last is None:
                continue
            then_s, then_ms, before = last
            span_ms = elapsed_ms = 1000 * (now_s - then_s)
            if uptime_ms is not None and then_ms is not None:
                span_ms = (uptime_ms - then_ms) % COUNTER_WRAP
                if span_ms > elapsed_ms + _LONGEST_WRAP_GAP_MS:
                    # The card restarted, and its counters hold what it has seen since.
                    if uptime_ms > elapsed_ms + _CLOCK_SLACK_MS:
                        continue
                    span_ms, before = uptime_ms, _ZERO
            count = (loop.vehicles - before.vehicles) % COUNTER_WRAP
            occupied_ms = (loop.occupied_ms - before.occupied_ms) % COUNTER_WRAP
            most_ms = span_ms + _CLOCK_SLACK_MS
            if occupied_ms <= most_ms and count <= most_ms * _MOST_VEHICLES_PER_S / 1000:
                yield name, Sample(span_ms / 1000, count, occupied_ms / 1000)


class Tally:
    """Gathers one loop's samples into periods."""

    def __init__(self) -> None:
        self._open = NOTHING
        self._last: Sample | None = None
        self._fresh_until_s = 0.0

    def add(self, now_s: float, sample: Sample, interval_s: float) -> None:
        """The next sample is expected within `interval_s`."""
        self._open = sample if self._open is NOTHING else self._open.plus(sample)
        if sample.span_s:
            self._fresh_until_s = now_s + _HOLD_SHARE * interval_s

    def close(self, now_s: float, period_s: float) -> tuple[Sample | None, bool]:
        """The period's sample, and whether it is new.

        A sliver of data says little, so it waits for the next period. A source that reports about
        once a period will sometimes miss one, and its last sample then stands in.
        """
        if self._open.span_s >= _LEAST_SHARE_OF_PERIOD * period_s:
            self._last, self._open = self._open, NOTHING
            return self._last, True
        if now_s > self._fresh_until_s:
            self._last = None
        return self._last, False
