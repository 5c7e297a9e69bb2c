"""The state machine that walks the phase tables.

The head as a whole walks every phase but those of a turn. While it is in red, each group of lanes
walks red-amber, green and yellow when `Turns` gives it a turn.
"""

from functools import cache
from math import inf
from operator import sub

from controller.signal import phases
from controller.signal.lamps import Lamps
from controller.signal.phases import Phase, Request, intervals
from controller.signal.timing import timing_for
from controller.signal.turns import Group, StopLine, Turns
from controller.site.signal.checks import RED_MARGIN_S
from controller.site.signal.settings import SignalSettings

_RED, _RED_AMBER, _GREEN = Phase.RED, Phase.RED_AMBER, Phase.GREEN
_METER = Request.METER
_lamps = cache(Lamps)  # a head shows the same few patterns all day


class Sequence:
    def __init__(self, signal: SignalSettings, stop_line: StopLine, rate_vph: float) -> None:
        self._rate_vph = rate_vph
        self._stop_line = stop_line
        self.turns = Turns(stop_line)
        lanes = tuple(range(len(signal.lanes)))
        self._groups = [
            Group(lanes[first :: signal.turns], signal.lanes[first].kind == "priority")
            for first in range(signal.turns)
        ]
        self._changed_s = 0.0
        self._pending: SignalSettings | None = None
        self._was_retimed = False
        self._adopt(signal)
        self.darken()

    def darken(self) -> None:
        """Drop to dark from any phase. Only a fault does this."""
        self._head_phase = Phase.DARK
        self._running: list[Group] = []
        self._leads_s = [inf]
        """The time left until the first lamp, at this and each later stage of the warning."""
        self._earliest_s = -inf
        self._settled_under: Request | None = None
        """Under this request and the same rate, nothing can change before the deadline."""
        self.deadline_s = inf
        self.watching = False
        """A loop at the stop line can change the lamps before the deadline."""
        self._light_head()
        self._show()

    def retime(self, signal: SignalSettings) -> None:
        """New timings take over between greens, and bind no interval that has begun."""
        self._pending, self._settled_under = signal, None

    def _adopt(self, signal: SignalSettings) -> None:
        self.signal = self.turns.signal = signal
        self.timing = self.turns.timing = timing_for(signal, self._rate_vph)
        self._pending = None
        self._intervals = intervals(signal)
        self._max_running = len(self._groups) if signal.overlaps else 1
        self._red_s = _red_s(signal, signal.min_red_s)

    def postpone(self, now_s: float) -> float:
        """The last change reached the head only now. Returns how long it took."""
        lag_s = now_s - self._changed_s
        self._earliest_s += lag_s
        for group in self._groups:
            if group.changed_s == self._changed_s or not self.signal.overlaps:
                group.earliest_s += lag_s
                group.changed_s = now_s
        if self.turns.started_s == self._changed_s:
            self.turns.started_s = now_s
        self._changed_s, self._settled_under = now_s, None
        return lag_s

    def advance(self, now_s: float, request: Request, rate_vph: float) -> None:
        if rate_vph != self._rate_vph:
            self._rate_vph = rate_vph
            self.timing = self.turns.timing = timing_for(self.signal, rate_vph)
        elif request is self._settled_under and now_s < self.deadline_s:
            return
        if self._pending and self._head_phase is Phase.DARK:
            self._adopt(self._pending)
        if self._move(now_s, request):
            while self._move(now_s, request):
                pass
            self._changed_s = now_s
            self._show()
        asks_loops = self.watching
        for group in self._running:
            if group.passed_before:
                asks_loops = True
        self._settled_under = None if asks_loops or self.timing.skips else request

    def _move(self, now_s: float, request: Request) -> bool:
        """End one phase whose time is up. If there is none, the deadline is then known."""
        self.deadline_s, self.watching = inf, False
        for group in self._running:
            end_s = self._green_end_s(now_s, group) if group.phase is _GREEN else group.earliest_s
            if end_s <= now_s:
                self._enter_turn(now_s, group, phases.NEXT[group.phase][request])
                return True
            if end_s < self.deadline_s:
                self.deadline_s = end_s
        if len(self._running) == self._max_running:
            return False
        following = phases.NEXT[self._head_phase].get(request)
        if following is _RED_AMBER:
            return self._start_turn(now_s)
        if following is None or self._running:
            return False
        end_s = self._earliest_s
        if self._head_phase is _RED:
            end_s = max(group.earliest_s for group in self._groups)
            # A reload may have raised the minimum red past what is left of another lane's red.
            if self._was_retimed and end_s > min(group.latest_s for group in self._groups):
                return self._start_turn(now_s)
        if end_s > now_s:
            self.deadline_s = end_s
            return False
        self._enter(now_s, following)
        return True

    def _green_end_s(self, now_s: float, group: Group) -> float:
        if group.passed_before and (passed := self._passed(group)):
            self.watching = True
            fewest = min(map(sub, passed, group.passed_before))
            if now_s < group.earliest_s or fewest >= self.signal.vehicles_per_green:
                return group.earliest_s
        return group.latest_s if group.latest_s > group.earliest_s else group.earliest_s

    def _passed(self, group: Group) -> list[float]:
        """Each lane's running count, or nothing unless every lane has a sound passage loop."""
        counts = [n for n in map(self._stop_line.passed, group.lanes) if n is not None]
        return counts if len(counts) == len(group.lanes) else []

    def _start_turn(self, now_s: float) -> bool:
        if self._stop_line.takes_calls and self.signal.release == "per_green":
            self.watching = True
        red = self._groups
        if self._running:
            red = [group for group in red if group.phase is _RED]
        start_s, group = self.turns.choose(now_s, red)
        if start_s > now_s:
            if start_s < self.deadline_s:
                self.deadline_s = start_s
            return False
        self.turns.begin(now_s, group)
        self._running.append(group)
        self._enter_turn(now_s, group, _RED_AMBER)
        return True

    def _enter_turn(self, now_s: float, group: Group, phase: Phase) -> None:
        if phase not in self._intervals:  # the head leaves it out
            phase = phases.NEXT[phase][_METER]
        aspect, minimum_s = self._intervals[phase]
        for lane in group.lanes:
            self._aspects[lane] = aspect
        if phase is _RED:
            self._running.remove(group)
            self._adopt_pending()
            group.begin_red(now_s, self._red_s)
            return
        group.phase, group.changed_s = phase, now_s
        group.earliest_s = now_s + minimum_s
        group.passed_before = None
        if phase is _GREEN:
            green_s = self.timing.green_s
            group.latest_s = now_s + green_s
            if green_s > minimum_s and self.signal.release == "per_green":
                group.passed_before = self._passed(group)

    def _adopt_pending(self) -> None:
        if self._pending:
            self._was_retimed = True
            self._adopt(self._pending)

    def _enter(self, now_s: float, phase: Phase) -> None:
        signal = self.signal
        if phase not in self._intervals:  # the head leaves it out
            phase = phases.NEXT[phase][_METER]
        # The warning has a stage for each lead time, the longest first.
        if phase is Phase.WARNING:
            leads_s = {signal.startup_warning_s, *(sign.lead_s for sign in signal.signs)}
            self._leads_s = [*sorted(leads_s, reverse=True), 0]
        elif phase is Phase.STARTUP_GREEN and len(self._leads_s) > 2:
            phase, self._leads_s = Phase.WARNING, self._leads_s[1:]
        else:
            self._leads_s = [inf if phase is Phase.DARK else 0]
        self._head_phase = phase
        self._earliest_s = now_s + self._intervals[phase][1]
        if phase is Phase.WARNING:
            self._earliest_s += self._leads_s[0] - self._leads_s[1]
        elif phase is _RED:
            self._adopt_pending()
            self.turns.restart(now_s)
            for group in self._groups:
                group.begin_red(now_s, _red_s(self.signal, self.signal.first_red_s))
        self._light_head()

    def _light_head(self) -> None:
        signal, lead_s = self.signal, self._leads_s[0]
        self._aspects = [self._intervals[self._head_phase][0]] * len(signal.lanes)
        self._beacon = signal.startup_warning_s >= lead_s
        self.signs = tuple(sign.lead_s >= lead_s for sign in signal.signs)
        """Which of `signal.signs` are on."""

    def _show(self) -> None:
        self.phase = self._running[-1].phase if self._running else self._head_phase
        """The head's, or that of the latest turn that is still running."""
        self.lamps = _lamps(tuple(self._aspects), self._beacon)


def _red_s(signal: SignalSettings, minimum_s: float) -> tuple[float, float]:
    """A red's minimum and maximum."""
    return minimum_s, max(signal.max_red_s - RED_MARGIN_S, minimum_s)
