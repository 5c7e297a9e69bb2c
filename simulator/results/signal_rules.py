"""The signal rules, checked from the lamps alone.

This is the second opinion on the meter, so it shares no code with its sequence or its guard, and
has its own record of the presets. It knows the site's keys, and what a driver would have seen.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import inf
from operator import itemgetter
from typing import NamedTuple

from controller.signal.lamps import Aspect, Lamps
from controller.site.signal.settings import SignalSettings

_DARK, _RED, _YELLOW, _GREEN = Aspect.DARK, Aspect.RED, Aspect.YELLOW, Aspect.GREEN
_FLASHING, _RED_AMBER = Aspect.FLASHING_YELLOW, Aspect.RED_AMBER
_GO = (_GREEN, _FLASHING)
_ROUNDING_S = 1e-6
_DEFAULT_LAST_GREEN_CAP_S = 60


class _Country(NamedTuple):
    """What lets drivers go in each part of the sequence, and what stands between red and green."""

    startup: Aspect
    cycle: Aspect
    rest: Aspect
    shutdown: Aspect
    has_red_amber: bool = False


_COUNTRIES = {
    "us": _Country(_GREEN, _GREEN, _GREEN, _GREEN),
    "australia": _Country(_FLASHING, _GREEN, _FLASHING, _FLASHING),
    "uk": _Country(_GREEN, _GREEN, _GREEN, _GREEN, has_red_amber=True),
    "france": _Country(_FLASHING, _FLASHING, _FLASHING, _FLASHING),
}


def _country_of(signal: SignalSettings) -> _Country:
    country = _COUNTRIES[signal.sequence]
    for key, table in signal.tables:
        if table is not None:
            country = country._replace(**{key: next(each for each in table if each in _GO)})
    if signal.tables.cycle is not None:
        country = country._replace(has_red_amber=_RED_AMBER in signal.tables.cycle)
    return country


def _lawful_changes(country: _Country, has_yellow: bool) -> set[tuple[Aspect, Aspect]]:
    changes = {(_DARK, country.startup), (country.shutdown, _DARK)}
    changes |= {*product((country.startup, country.rest), (country.rest, country.shutdown))}
    for go in (country.cycle, country.rest, country.shutdown):
        is_announced = country.has_red_amber and go is _GREEN
        changes |= {(_RED, _RED_AMBER), (_RED_AMBER, go)} if is_announced else {(_RED, go)}
    for go in (country.startup, country.cycle, country.rest):
        changes |= {(go, _YELLOW), (_YELLOW, _RED)} if has_yellow else {(go, _RED)}
    return changes


# The timings that bound an aspect from below, by whether it is `free`.
_MINIMUM_KEYS = {
    (_RED, False): ("min_red_s",),
    (_RED, True): ("startup_red_s", "min_red_s"),
    (_YELLOW, False): ("yellow_s",),
    (_YELLOW, True): ("startup_yellow_s", "yellow_s"),
    **dict.fromkeys(product([_RED_AMBER], (False, True)), ("red_amber_s",)),
    **dict.fromkeys(product(_GO, [False]), ("min_green_s",)),
    **dict.fromkeys(product(_GO, [True]), ("startup_green_s",)),
}


class Violation(NamedTuple):
    time_s: float
    rule: str
    """`order`, `together`, `beacon`, `sign`, `flash`, or the key of the timing that was broken."""
    detail: str


@dataclass(frozen=True, slots=True)
class _Ending:
    """One lane's aspect gives way to another."""

    lane: int
    was: Aspect
    key: str
    minimum_s: float
    maximum_s: float
    may_have_rested: bool


@dataclass(frozen=True, slots=True)
class _Transition:
    """All that can be said of a change of the lanes' aspects without its time."""

    endings: list[_Ending]
    free: frozenset[int]
    flaws: list[tuple[str, str]]
    """The rule and the detail of each."""
    offset_lane: int | None
    """The lane whose turn it starts, where turns may overlap."""


class SignalChecker:
    """Watches one head, which begins dark. Repeats of the same lamps are ignored.

    `tolerance_s` is how far an interval may miss its limit, for times read off real coils.
    A site with no beacon coil shows no warning, so there the time spent dark stands for it.
    """

    def __init__(self, signal: SignalSettings, tolerance_s: float = 0.0) -> None:
        self.violations: list[Violation] = []
        self._signal = signal
        self._slack_s = tolerance_s + _ROUNDING_S
        self._country = _country_of(signal)
        self._allowed = _lawful_changes(self._country, signal.has_yellow)
        self._has_beacon = signal.beacon_coil is not None
        self._longest_metering_green_s = (
            signal.platoon_green_s if signal.release == "per_green" else signal.cycle_s or inf
        )
        self._pattern = signal.lane_pattern
        self._last_green_s = signal.shutdown_green_s or min(
            signal.startup_green_s, _DEFAULT_LAST_GREEN_CAP_S
        )
        self._lamps = Lamps.dark(len(signal.lanes))
        self._since_s = [-inf for _ in signal.lanes]
        self._free: frozenset[int] = frozenset()
        """The lanes in no turn: the ramp runs free, or has done since their last red."""
        self._change_of = cache(self._work_out)
        self._warning_since_s = inf if self._has_beacon else -inf
        self._signs_since_s = [inf for _ in signal.signs]
        self._turn_began_s = -inf

    def observe(
        self,
        time_s: float,
        lamps: Lamps,
        fault: bool = False,
        signs: Sequence[bool] | None = None,
        blur_s: float = 0.0,
    ) -> None:
        """The head shows these lamps from now on. While a fault is in force it may drop to dark.

        The signs are checked if they are given with every observation. `blur_s` is how much later
        the change may really have come.
        """
        before, self._lamps = self._lamps, lamps
        if signs:
            self._check_signs(time_s, signs, before.lanes[0] == _DARK, lamps.lanes[0] == _DARK)
        if lamps == before:
            return
        change = self._change_of(before, lamps, self._free, fault)
        self._free = change.free
        for rule, detail in change.flaws:
            self._report(time_s, rule, detail)
        for ending in change.endings:
            lane = ending.lane
            lasted_s, self._since_s[lane] = time_s - self._since_s[lane], time_s
            if ending.may_have_rested and self._is_resting(lasted_s):
                self._free |= {lane}
            if ending.was is _DARK:
                lasted_s = max(time_s - self._warning_since_s, 0)
            if lasted_s + blur_s < ending.minimum_s - self._slack_s:
                self._report_time(time_s, lane, lasted_s, ending.key, ending.minimum_s)
            if lasted_s > ending.maximum_s + self._slack_s:
                self._report_time(time_s, lane, lasted_s, "max_red_s", ending.maximum_s)
        if change.offset_lane is not None:
            self._check_offset(time_s, change.offset_lane)
        if self._has_beacon:
            self._warning_since_s = time_s if lamps.beacon else inf
        elif change.endings:
            self._warning_since_s = time_s

    def finish(self, time_s: float) -> list[Violation]:
        """Stop watching, and return every violation: a red that never ended is one too."""
        for lane, aspect in enumerate(self._lamps.lanes):
            red_s = time_s - self._since_s[lane]
            if aspect == _RED and red_s > self._signal.max_red_s + self._slack_s:
                self._report_time(time_s, lane, red_s, "max_red_s", self._signal.max_red_s)
        return self.violations

    def _work_out(
        self, old: Lamps, new: Lamps, were_free: frozenset[int], fault: bool
    ) -> _Transition:
        before, lanes, pattern = old.lanes, new.lanes, self._pattern
        is_dark = set(lanes) == {_DARK}
        changed = [lane for lane, aspect in enumerate(lanes) if aspect != before[lane]]
        released = [lane for lane in changed if before[lane] == _RED and not is_dark]
        is_excused = fault and is_dark
        free, flaws, endings = set(were_free), [], []
        if self._has_beacon and not new.beacon and not is_dark:
            flaws.append(("beacon", "The head is lit with the beacon off."))
        for lane in changed:
            was, now = Aspect(before[lane]), lanes[lane]
            if was == _RED:
                free.discard(lane)
            ran_free = was == _DARK or (now in _GO and now != self._country.cycle)
            if ran_free or (len(released) == len(lanes) and pattern != "together"):
                free.add(lane)
            if not is_excused and (was, now) not in self._allowed:
                flaws.append(("order", f"Lane {lane + 1} went from {was} to {now}."))
            key, minimum_s = (
                ("", -inf) if is_excused else self._minimum(was, now, lane in were_free)
            )
            maximum_s = self._signal.max_red_s if was == _RED and not is_excused else inf
            may_have_rested = pattern == "together" and was in _GO
            endings.append(_Ending(lane, was, key, minimum_s, maximum_s, may_have_rested))
        if not self._keeps_pattern(lanes, len(released), free):
            flaws.append(("together", f"The lanes show {' and '.join(sorted(set(lanes)))}."))
        offset_lane = released[0] if pattern == "offset" and len(released) == 1 else None
        return _Transition(endings, frozenset(free), flaws, offset_lane)

    def _minimum(self, was: Aspect, now: Aspect, was_free: bool) -> tuple[str, float]:
        if was == _DARK:
            return "startup_warning_s", self._signal.startup_warning_s
        if now == _DARK and was in _GO:
            return "shutdown_green_s", self._last_green_s
        keys = _MINIMUM_KEYS[was, was_free]
        return max(((key, getattr(self._signal, key)) for key in keys), key=itemgetter(1))

    def _keeps_pattern(self, lanes: tuple[Aspect, ...], released: int, free: set[int]) -> bool:
        if len(set(lanes)) == 1:
            return True
        if self._pattern == "together" or _DARK in lanes or released > 1:
            return False
        is_in_turn = self._pattern == "offset" or lanes.count(_RED) == len(lanes) - 1
        return is_in_turn and all(lanes[lane] == _RED for lane in free)

    def _check_signs(
        self, time_s: float, signs: Sequence[bool], was_dark: bool, is_dark: bool
    ) -> None:
        for place, (sign, is_on) in enumerate(zip(self._signal.signs, signs, strict=True)):
            since_s = min(self._signs_since_s[place], time_s) if is_on else inf
            self._signs_since_s[place] = since_s
            if is_dark:
                continue
            if not is_on:
                self._report(time_s, "sign", f"The head is lit with sign {place + 1} off.")
            elif was_dark and time_s - since_s < sign.lead_s - self._slack_s:
                had = f"{time_s - since_s:.2f} s, and lead_s is {sign.lead_s:g}"
                self._report(time_s, "lead_s", f"Sign {place + 1} had {had}.")

    def _check_offset(self, time_s: float, lane: int) -> None:
        gap_s, self._turn_began_s = time_s - self._turn_began_s, time_s
        if gap_s < self._signal.offset_s - self._slack_s:
            self._report_time(time_s, lane, gap_s, "offset_s", self._signal.offset_s)

    def _is_resting(self, go_s: float) -> bool:
        """With one lane, or with lanes released together, only its length marks a resting green."""
        too_long_to_meter = go_s > self._longest_metering_green_s + self._slack_s
        return too_long_to_meter and go_s >= self._signal.startup_green_s - _ROUNDING_S

    def _report_time(
        self, time_s: float, lane: int, had_s: float, key: str, limit_s: float
    ) -> None:
        self._report(time_s, key, f"Lane {lane + 1} had {had_s:.2f} s, and {key} is {limit_s:g}.")

    def _report(self, time_s: float, rule: str, detail: str) -> None:
        self.violations.append(Violation(time_s, rule, detail))


def violations_in(
    signal: SignalSettings,
    changes: Iterable[tuple[float, Lamps]],
    end_s: float | None = None,
    tolerance_s: float = 0.0,
) -> list[Violation]:
    """Every violation in a log of lamp changes, during which no fault was in force."""
    checker = SignalChecker(signal, tolerance_s)
    time_s = 0.0
    for time_s, lamps in changes:
        checker.observe(time_s, lamps)
    return checker.finish(time_s if end_s is None else end_s)
