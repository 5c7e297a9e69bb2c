"""Which lanes go next, and when.

The rate gives evenly spaced slots, and each goes to the lane that has been red longest. A lane may
go before its turn only if every lane that it passes can still be served within its maximum red.
"""

from dataclasses import dataclass
from math import inf
from operator import attrgetter
from typing import Protocol

from controller.signal.phases import Phase
from controller.signal.timing import Timing
from controller.site.signal.settings import SignalSettings

_RED = Phase.RED


class StopLine(Protocol):
    """The demand and passage loops. Lanes count from 0."""

    takes_calls: bool
    """Some lane has a demand loop."""

    def is_called(self, lane: int, now_s: float) -> bool:
        """A vehicle may be waiting: one is seen, or the lane has no sound demand loop."""

    def is_waiting(self, lane: int, now_s: float) -> bool:
        """A sound demand loop sees a vehicle."""

    def passed(self, lane: int) -> float | None: ...


@dataclass(slots=True, eq=False)
class Group:
    """Lanes that take their turn together, and when their phase may and must end."""

    lanes: tuple[int, ...]
    has_priority: bool
    phase: Phase = Phase.RED
    changed_s: float = 0.0
    earliest_s: float = 0.0
    latest_s: float = 0.0
    passed_before: list[float] | None = None
    """The passage loops' counts at the start of a green that they may end."""

    def begin_red(self, now_s: float, limits_s: tuple[float, float]) -> None:
        self.phase, self.changed_s = _RED, now_s
        self.earliest_s, self.latest_s = now_s + limits_s[0], now_s + limits_s[1]


_BY_LATEST = attrgetter("latest_s")


class Turns:
    signal: SignalSettings
    timing: Timing

    def __init__(self, stop_line: StopLine) -> None:
        self._stop_line = stop_line
        self._slot_began_s = self.started_s = -inf
        self._uncalled: dict[int, float] = {}
        """For each lane whose last green had no call, its passage count when that green began."""
        self.greens = 0
        """Metering greens given so far, lane by lane."""

    def restart(self, now_s: float) -> None:
        """The first red has begun, as if after a turn."""
        self._uncalled = {}
        self._slot_began_s = now_s - self.timing.green_s - self.signal.change_s

    def choose(self, now_s: float, red: list[Group]) -> tuple[float, Group]:
        """The next of these groups to go, and when, unless a call changes it."""
        due_s = self._slot_began_s + self.timing.slot_s
        signal = self.signal
        if signal.release == "full_cycle":
            return self._next_cycle_s(now_s, due_s, red[0]), red[0]
        order = sorted(red, key=_BY_LATEST) if len(red) > 1 else red
        start_s, group = self._next_turn(now_s, due_s, order)
        if signal.overlaps:
            start_s = max(start_s, self.started_s + signal.offset_s)
        return start_s, group

    def begin(self, now_s: float, group: Group) -> None:
        signal = self.signal
        self.started_s = now_s
        if self._uncalled:
            self._charge_uncalled(now_s, group)
        if not signal.has_priority:
            self._slot_began_s = now_s
        elif self._is_called(group, now_s):
            # The maximum red moves turns off their slots, and the next ones make up for it.
            slot_s = self.timing.slot_s
            slot_began_s = max(self._slot_began_s + slot_s, now_s - signal.wait_s(1))
            self._slot_began_s = min(slot_began_s, now_s + signal.turns * slot_s)
        else:
            # A priority lane is often empty, and its greens must not use up the rate.
            if (passed := self._stop_line.passed(group.lanes[0])) is not None:
                self._uncalled = self._uncalled | {group.lanes[0]: passed}
            return
        self.greens += len(group.lanes)

    def _charge_uncalled(self, now_s: float, starting: Group) -> None:
        """A driver who rolled up to a green that nobody had called takes a slot all the same."""
        counts = self._uncalled.items()
        used = [lane for lane, before in counts if (self._stop_line.passed(lane) or 0) > before]
        slot_s = self.timing.slot_s
        charged_s = self._slot_began_s + len(used) * slot_s
        self._slot_began_s = min(charged_s, now_s + self.signal.turns * slot_s)
        self.greens += len(used)
        settled = (*used, *starting.lanes)
        self._uncalled = {lane: before for lane, before in counts if lane not in settled}

    def _next_cycle_s(self, now_s: float, due_s: float, group: Group) -> float:
        # A skip is allowed only if the cycle after it still starts within the maximum red.
        after_s = due_s + self.timing.slot_s
        if self.timing.skips and due_s <= now_s < after_s <= group.latest_s:
            self._slot_began_s, due_s = due_s, after_s
        return max(min(due_s, group.latest_s), group.earliest_s)

    def _next_turn(self, now_s: float, due_s: float, order: list[Group]) -> tuple[float, Group]:
        signal, first = self.signal, order[0]
        forced_s, ahead = first.latest_s, 0
        for group in order[1:]:
            ahead += 1
            if (latest_s := group.latest_s - signal.wait_s(ahead)) < forced_s:
                forced_s = latest_s
        has_priority = signal.has_priority
        if has_priority and ahead and not self._is_called(first, now_s):
            # An empty lane's green goes between two slots, rather than hold up the second.
            needed_s = max(now_s, due_s, order[1].earliest_s)
            if not self._may_go(needed_s, order[1], order):
                return first.earliest_s, first
        start_s = due_s if due_s < forced_s else forced_s
        if start_s < first.earliest_s:
            start_s = first.earliest_s
        if now_s < start_s or now_s >= forced_s:
            return start_s, first
        for group in order if has_priority else ():
            is_ready = group.has_priority and group.earliest_s <= now_s
            is_waiting = is_ready and self._stop_line.is_waiting(group.lanes[0], now_s)
            if is_waiting and self._may_go(now_s, group, order):
                return now_s, group
        if self._is_called(first, now_s):
            return first.earliest_s, first
        for group in order[1:]:
            if self._may_go(now_s, group, order) and self._is_called(group, now_s):
                return min(group.earliest_s, forced_s), group
        return forced_s, first

    def _may_go(self, start_s: float, group: Group, order: list[Group]) -> bool:
        """Every other group could follow this one, in order, within its maximum red."""
        ahead = 0
        for other in order:
            if other is not group:
                ahead += 1
                if start_s + self.signal.wait_s(ahead) > other.latest_s:
                    return False
        return True

    def _is_called(self, group: Group, now_s: float) -> bool:
        for lane in group.lanes:  # noqa: SIM110 (a generator costs more than the test)
            if self._stop_line.is_called(lane, now_s):
                return True
        return False
