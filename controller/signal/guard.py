"""The last check on every output. It knows the lamps and the clock, and nothing of the sequence."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from math import inf

from controller.signal.lamps import Aspect, Lamps
from controller.site.signal.settings import SignalSettings

_DARK, _RED, _YELLOW = Aspect.DARK, Aspect.RED, Aspect.YELLOW
_RED_AMBER = Aspect.RED_AMBER
_ROUNDING_S = 1e-6
_AT_ONCE = "two lanes would start within offset_s"


class UnlawfulError(Exception):
    """The output breaks a signal rule, and must not be written."""


@dataclass(frozen=True, slots=True)
class _Change:
    """What a change of the output means, whenever it comes."""

    as_one: bool
    free: bool
    was_dark: bool
    is_dark: bool
    offset_s: float | None
    """If it starts a turn that may overlap the last."""
    last_green_s: float
    intervals: list[tuple[int, float, float]]
    """Each lane that changes, and the minimum and maximum time of its new aspect."""


class Guard:
    """Starts dark. An interval is held to the limits that were in force when it began."""

    def __init__(self, signal: SignalSettings) -> None:
        self._changes = _changes(signal)
        self._adopt(signal)
        self._dark = Lamps.dark(len(signal.lanes)), (False,) * len(signal.signs)
        self.darken()

    def _adopt(self, signal: SignalSettings) -> None:
        self._signal = signal
        # A head makes the same few changes all day.
        self._change_of = cache(partial(_change_of, signal, self._changes))

    def darken(self) -> None:
        self._lamps, self._signs = self._dark
        self._not_before_s = [-inf for _ in self._lamps.lanes]
        self._not_after_s = [inf for _ in self._lamps.lanes]
        self._warned_s = [inf for _ in (self._lamps.beacon, *self._signs)]
        self._as_one = True
        self._free = True
        """The ramp runs free, or has done since the last turn."""
        self._not_dark_before_s = self._next_turn_s = -inf
        self._promised_s = inf

    def excuse(self, late_s: float) -> None:
        """Time lost to a slow computer or head lengthens a red through no fault of the plan."""
        self._not_after_s = [limit_s + late_s for limit_s in self._not_after_s]

    def check(
        self,
        now_s: float,
        lamps: Lamps,
        until_s: float,
        signal: SignalSettings,
        signs: tuple[bool, ...] = (),
    ) -> None:
        """Pass lamps that are to show from now until `until_s` at the latest, or raise."""
        if now_s > self._promised_s:
            self.excuse(now_s - self._promised_s)
        if lamps != self._lamps or signs != self._signs:
            if signal is not self._signal:
                self._adopt(signal)
            self._check_change(now_s, lamps, signs)
        for limit_s in self._not_after_s:
            if until_s > limit_s + _ROUNDING_S:
                raise UnlawfulError("red would outlast max_red_s")
        self._lamps, self._signs, self._promised_s = lamps, signs, until_s

    def _check_change(self, now_s: float, lamps: Lamps, signs: tuple[bool, ...]) -> None:
        change = self._change_of(self._lamps, lamps, signs, self._as_one, self._free)
        self._as_one, self._free = change.as_one, change.free
        if change.offset_s:
            if now_s < self._next_turn_s - _ROUNDING_S:
                raise UnlawfulError(_AT_ONCE)
            self._next_turn_s = now_s + change.offset_s
        if change.is_dark:
            self._note_warnings(now_s, change.was_dark, (lamps.beacon, *signs))
        elif change.was_dark and now_s < max(self._warned_s) - _ROUNDING_S:
            raise UnlawfulError("the head would end its dark too soon")
        for lane, minimum_s, maximum_s in change.intervals:
            from_s = self._not_dark_before_s if change.is_dark else self._not_before_s[lane]
            if now_s < from_s - _ROUNDING_S:
                old = self._lamps.lanes[lane]
                raise UnlawfulError(f"lane {lane + 1} would end its {old} too soon")
            self._not_before_s[lane] = now_s + minimum_s
            self._not_after_s[lane] = now_s + maximum_s
        self._not_dark_before_s = now_s + change.last_green_s

    def _note_warnings(self, now_s: float, was_dark: bool, on: tuple[bool, ...]) -> None:
        leads_s = (self._signal.startup_warning_s, *(sign.lead_s for sign in self._signal.signs))
        self._warned_s = [
            min(warned_s if was_dark else inf, now_s + lead_s) if is_on else inf
            for warned_s, lead_s, is_on in zip(self._warned_s, leads_s, on, strict=True)
        ]


def _change_of(
    signal: SignalSettings,
    lawful: set[tuple[Aspect, Aspect]],
    before: Lamps,
    lamps: Lamps,
    signs: tuple[bool, ...],
    as_one: bool,
    free: bool,
) -> _Change:
    """Raises for a change that is unlawful at any time."""
    old, new = before.lanes, lamps.lanes
    changed = {n: pair for n, pair in enumerate(zip(old, new, strict=True)) if len(set(pair)) > 1}
    released = sum(was is _RED for was, _ in changed.values())
    if released:
        as_one = released == len(new) or signal.turns == 1
        free = as_one and signal.turns > 1
    was_dark, is_dark = _DARK in old, _DARK in new
    free |= was_dark
    _check_pattern(signal, new, as_one, released)
    if not (is_dark or (lamps.beacon and all(signs))):
        raise UnlawfulError("a lane is lit without the beacon or a sign")
    intervals = []
    for lane, (was, now) in changed.items():
        if (was, now) not in lawful:
            raise UnlawfulError(f"lane {lane + 1} would go from {was} to {now}")
        maximum_s = signal.max_red_s if now is _RED else inf
        intervals.append((lane, _minimum_s(now, free, signal), maximum_s))
    offset_s = signal.offset_s if signal.overlaps and released == 1 else None
    return _Change(as_one, free, was_dark, is_dark, offset_s, signal.last_green_s, intervals)


def _check_pattern(
    signal: SignalSettings, new: tuple[Aspect, ...], as_one: bool, released: int
) -> None:
    if as_one:
        if len(set(new)) > 1:
            raise UnlawfulError("the lanes move neither together nor in turn")
    elif _DARK in new:
        raise UnlawfulError("a lane would go dark on its own")
    elif not signal.overlaps:
        if new.count(_RED) < len(new) - 1:
            raise UnlawfulError("the lanes move neither together nor in turn")
    elif released > 1:
        raise UnlawfulError(_AT_ONCE)


def _changes(signal: SignalSettings) -> set[tuple[Aspect, Aspect]]:
    startup, cycle, rest, shutdown = signal.aspects
    paths = (
        (_DARK, *startup, *cycle, *rest, *startup[1:], *shutdown),
        (startup[0], rest[-1], shutdown[-2]),
        (startup[0], shutdown[-2]),
    )
    shown = ([each for each in path if signal.has_yellow or each is not _YELLOW] for path in paths)
    return {change for path in shown for change in pairwise(path)}


def _minimum_s(aspect: Aspect, free: bool, signal: SignalSettings) -> float:
    if aspect is _DARK:
        return 0
    if aspect is _RED:
        return signal.first_red_s if free else signal.min_red_s
    if aspect is _YELLOW:
        return signal.startup_yellow_s if free else signal.yellow_s
    if aspect is _RED_AMBER:
        return signal.red_amber_s
    return signal.startup_green_s if free else signal.min_green_s
