"""The meter: time and readings in; lamps, records and the next deadline out."""

from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

from controller.commands.changes import checked_command, restart_needed
from controller.commands.command import LASTING, Action, Command, CorridorRequest
from controller.commands.overrides import ManualOverrides
from controller.commands.police import PoliceInput
from controller.detection.loops import Loops
from controller.detection.readings import CardReading, IntervalReading
from controller.errors import InputError
from controller.rate.limits import Decision, dark
from controller.rate.planner import Planner
from controller.reporting.events import EventLog
from controller.reporting.memory import Memory
from controller.reporting.records import Detectors, Mode, Reason, Record, Signal, State
from controller.reporting.summaries import layout_of, state_of
from controller.signal.guard import UnlawfulError
from controller.signal.guarded import GuardedSequence
from controller.signal.lamps import Lamps
from controller.signal.phases import Request
from controller.site.file import Site

_FLUSH, _METERING = Reason.FLUSH, Mode.METERING


class Step(NamedTuple):
    lamps: Lamps
    """What the head is to show now. The guard has passed it."""
    deadline_s: float
    """Step again at this time at the latest. Stepping sooner or oftener is harmless."""
    period_ends_s: float
    """Read the cards at this time, or just before it, and then step."""
    watching: bool
    """A demand or passage loop can change the lamps: read often, and step after each reading."""
    records: tuple[Record, ...]


_step = partial(tuple.__new__, Step)  # in half the time of `Step(...)`


class Meter:
    """One ramp's decisions. `now_s` is monotonic; `wall_s` serves schedules and stamps only.

    Every method but `step` only takes note. Step after each of them to get the outcome.
    """

    def __init__(self, site: Site, now_s: float, wall_s: float, memory: Memory | None = None):
        memory = memory or Memory()
        self.site = site
        self._now_s, self._wall_s = now_s, wall_s
        self._events = EventLog()
        self._loops = Loops(site)
        self._overrides = ManualOverrides(
            now_s, max(wall_s, memory.saved_wall_s or wall_s), memory.orders
        )
        self._expire_overrides(now_s)
        self._drop_unfit_overrides()
        self._planner = Planner(site, now_s, wall_s, memory, self._overrides, self._events)
        self._rate_vph = site.control.max_rate_vph
        self._head = GuardedSequence(site.signal, self._loops.stop_line, self._rate_vph)
        self._period_ends_s = now_s + site.control.period_s
        self._review_s = -inf
        """When the decision may next change, unless something is noted before."""
        self._lamps, self._signs = self._head.sequence.lamps, self._head.sequence.signs
        self._police = PoliceInput(now_s) if site.signal.police_switch else None
        self._passed_on_red: tuple[float | None, ...] = (None,) * len(site.signal.lanes)
        self._mode = Mode.DARK
        self._decision = self._planner.decision
        self._latch: str | None = None
        self._head_lost: str | None = None
        self._lamps_out = True
        self._lamps_unknown = self._shutting_down = False
        self._must_decide = self._layout_changed = True
        if memory.latch is not None:
            self.latch(memory.latch)

    def read(self, now_s: float, device: str, reading: CardReading) -> None:
        """Take one poll of a card. The first poll is the baseline for its counters."""
        self._loops.read(now_s, reading)
        if police := self._police:
            was_closed = police.is_closed
            police.read(now_s, reading)
            self._must_decide |= police.is_closed != was_closed

    def read_interval(self, now_s: float, reading: IntervalReading) -> None:
        """Take one loop's count and occupancy over an interval that has just ended."""
        self._loops.read_interval(now_s, reading)

    def step(self, now_s: float, wall_s: float) -> Step:
        self._now_s, self._wall_s = now_s, wall_s
        records: tuple[Record, ...] = ()
        reports_state = self._must_decide
        if reports_state or now_s >= self._review_s:
            reports_state |= now_s >= self._period_ends_s or now_s >= self._overrides.next_expiry_s
            before, records = self._decision, self._review(now_s, wall_s)
            reports_state |= self._decision != before
        head = self._head
        try:
            head.advance(now_s, self._decision.request, self._rate_vph)
        except UnlawfulError as error:
            self.latch(f"The guard refused an output: {error}.")
            self._decide(now_s)
            reports_state = True
        sequence = head.sequence
        lamps, signs = sequence.lamps, sequence.signs
        due_s = sequence.deadline_s if sequence.deadline_s < self._review_s else self._review_s
        was_unknown = self._lamps_unknown
        is_unknown = self._lamps_unknown = not self._lamps_out and head.mode is Mode.DARK
        if lamps != self._lamps or signs != self._signs:
            stop_line = self._loops.stop_line
            stop_line.red_running.show(now_s, lamps)
            if not is_unknown:
                if stop_line.takes_calls:
                    self._watch_calls(now_s, lamps)
                self._lamps, self._signs = lamps, signs
                records += (Signal(wall_s, str(sequence.phase), lamps.lanes, lamps.beacon, signs),)
        mode = Mode.STOPPING if is_unknown else head.mode
        if self._decision.reason is _FLUSH and mode is _METERING:
            mode = Mode.FLUSHING
        if is_unknown and not was_unknown and self._head_lost is None:
            # Dark is about to be written. The next step reports how that went.
            self._must_decide, due_s = True, min(due_s, now_s)
        elif reports_state or mode is not self._mode:
            self._note_mode(mode)
            records += (self._state(),)
        if self._events.has_news:
            records += self._events.drain(wall_s)
        return _step((lamps, due_s, self._period_ends_s, sequence.watching, records))

    def _review(self, now_s: float, wall_s: float) -> tuple[Record, ...]:
        records: tuple[Record, ...] = ()
        if self._layout_changed:
            self._layout_changed = False
            records += (layout_of(self.site, wall_s),)
        if now_s >= self._period_ends_s:
            self._overrides.follow_clock(now_s, wall_s)
            records += (self._close_period(now_s, wall_s),)
        self._decide(now_s)
        return records

    def _state(self) -> State:
        timing, overrides = (
            self._head.sequence.timing,
            self._overrides.published(self._now_s, self._wall_s),
        )
        state = state_of(
            self._wall_s,
            self._mode,
            self._decision,
            timing,
            self._planner,
            overrides,
            self._passed_on_red,
        )
        if self._lamps_unknown:
            return replace(state, lamps_unknown=True, why=f"The lamps may be lit. {state.why}")
        return state

    def _close_period(self, now_s: float, wall_s: float) -> Detectors:
        period_s = self.site.control.period_s
        # Periods keep to their grid, and those that a frozen process missed are not made up.
        self._period_ends_s += period_s * (1 + (now_s - self._period_ends_s) // period_s)
        loops, offered_vph = self._loops, self._head.close_period(period_s)
        if loops.stop_line.takes_calls:
            self._judge_calls(now_s)
        stations, reports = loops.close_period(now_s, self._overrides.failed_loops, offered_vph)
        self._events.set_alarms("loop", loops.loop_alarms())
        self._events.set_alarms("frozen", loops.feed_alarms())
        self._passed_on_red = loops.stop_line.close_period()
        if self._police:
            self._events.alarm("police_switch", self._police.alarm(now_s))
        self._planner.close_period(wall_s, stations, reports, offered_vph)
        loops.stop_line.calls_every_lane = self._planner.calls_every_lane
        return Detectors(wall_s, reports)

    def _watch_calls(self, now_s: float, lamps: Lamps) -> None:
        """Each metering green tests the demand loops of its lanes."""
        if self._head.mode is not Mode.METERING or self.site.signal.release != "per_green":
            return
        for lane, (old, new) in enumerate(zip(self._lamps.lanes, lamps.lanes, strict=True)):
            if new.permits_entry and not old.permits_entry:
                self._loops.stop_line.begin_green(now_s, lane)
                self._judge_calls(now_s)

    def _judge_calls(self, now_s: float) -> None:
        is_metering, is_quiet = self._head.mode is Mode.METERING, self._planner.traffic.is_quiet
        if self._loops.judge_calls(now_s, is_metering, is_quiet):
            self._events.set_alarms("loop", self._loops.loop_alarms())

    def _decide(self, now_s: float) -> None:
        self._must_decide = False
        if now_s >= self._overrides.next_expiry_s:
            self._expire_overrides(now_s)
        self._planner.decide(now_s)
        self._review_s = min(
            self._period_ends_s, self._overrides.next_expiry_s, self._planner.advice_lapses_s
        )
        self._decision = self._forced_dark() or self._police_decision() or self._planner.decision
        self._rate_vph = self._decision.rate_vph or self._rate_vph

    def _forced_dark(self) -> Decision | None:
        if self._latch is not None:
            return dark(Reason.LATCHED, f"Off until an operator clears the latch: {self._latch}")
        if self._head_lost is not None:
            return dark(Reason.HEAD_LOST, f"The signal head is out of reach: {self._head_lost}")
        return dark(Reason.SHUT_DOWN, "The service is stopping.") if self._shutting_down else None

    def _police_decision(self) -> Decision | None:
        """Only a fault or the service's end outranks the switch."""
        if not (self._police and self._police.is_closed):
            return None
        switch = self.site.signal.police_switch
        assert switch, "taking it away needs a restart"
        return Decision(Request(switch.action), None, Reason.POLICE, "The police switch is on.")

    def _note_mode(self, mode: Mode) -> None:
        if mode is not self._mode:
            self._mode = mode
            self._events.note("mode", mode.value, self._decision.why)

    def shown(self, now_s: float) -> None:
        """The head has acknowledged the last lamp change: minimum times count from now."""
        self._head.shown(now_s)

    @property
    def signs(self) -> tuple[bool, ...]:
        """Which of the site's signs are to be on, as of the last step."""
        return self._head.sequence.signs

    @property
    def is_sound(self) -> bool:
        """No fault holds the head dark."""
        return self._latch is None and self._head_lost is None

    @property
    def must_step(self) -> bool:
        """Something has been noted that may change the decision."""
        return self._must_decide

    def obey(self, now_s: float, wall_s: float, order: Command) -> str:
        """Carry out an operator's command and say what was done, or raise InputError."""
        order = checked_command(self.site, order)
        if order.action in LASTING:
            self._overrides.add(now_s, order)
        elif order.action is Action.RESUME:
            self._overrides.resume()
        elif order.action is Action.FORGET:
            self._planner.laws.forget()
        elif order.action is Action.CLEAR_LATCH:
            self._latch = None
            self._events.alarm("latched", None)
        if order.loop is not None and order.action is Action.FAIL_LOOP:
            self._loops.distrust(order.loop)
        elif order.loop is not None:
            self._overrides.lift(order)
            self._loops.forgive(order.loop)
        self._must_decide = True
        self._events.note("command", order.action.value, str(order))
        lasts = f" for {order.lasts_s:g} s" if order.lasts_s else ""
        if order.lasts_s and order.lasts_s > 3600:
            lasts = f" for {round(order.lasts_s / 3600, 2):g} h"
        held = " The head stays dark until the latch is cleared." if self._latch else ""
        if not held and self._police_decision():
            held = " The police switch holds the signal until it is turned off."
        return f"Accepted: {order.summary}{lasts}.{held}"

    def _expire_overrides(self, now_s: float) -> None:
        for order in self._overrides.expire(now_s):
            self._events.note("command_expired", order.action.value, str(order))

    def _drop_unfit_overrides(self) -> None:
        """A new site file may lack the law or the loop that an override names."""
        for order in self._overrides.orders():
            try:
                if order.rate_vph is None:
                    checked_command(self.site, order)
            except InputError as error:
                self._overrides.lift(order)
                self._events.note("command_expired", order.action.value, f"{order}; {error}")

    def advise(self, now_s: float, advice: CorridorRequest | None) -> None:
        """Take a corridor's request, or withdraw it. Unless renewed it lapses in 2 periods."""
        self._planner.advise(now_s, advice)
        self._review_s = -inf

    def alarm(self, name: str, detail: str | None) -> None:
        """Raise an alarm from outside the meter, or clear it with None. Repeats are ignored."""
        self._events.alarm(name, detail)

    def note(self, kind: str, subject: str, detail: str) -> None:
        """Report an event from outside the meter."""
        self._events.note(kind, subject, detail)

    def lamps_out(self, is_known: bool) -> None:
        """Whether every lamp is known to be out. While it is not, dark is never reported."""
        self._lamps_out = is_known

    def head_lost(self, detail: str) -> None:
        """The head may have gone dark on its own: stay dark until `head_found`."""
        self._must_decide |= self._head_lost is None
        self._head_lost = detail
        self._head.darken()
        self._events.alarm("head_lost", detail)

    def head_found(self) -> None:
        """The head answers again. Metering resumes through the start-up sequence."""
        self._must_decide |= self._head_lost is not None
        self._head_lost = None
        self._events.alarm("head_lost", None)

    def latch(self, detail: str) -> None:
        """Go dark at once and stay so, across restarts, until an operator clears the latch."""
        if self._latch is None:
            self._latch, self._must_decide = detail, True
            self._head.darken()
            self._events.alarm("latched", detail)

    def reconfigure(self, site: Site) -> None:
        """Take new settings without a glitch, or raise InputError if they need a restart."""
        if key := restart_needed(self.site, site):
            raise InputError(f"{key} cannot change while the meter runs. Restart the service.")
        self.site = site
        self._period_ends_s = min(self._period_ends_s, self._now_s + site.control.period_s)
        self._drop_unfit_overrides()
        self._loops.reconfigure(site)
        self._planner.reconfigure(site)
        self._head.sequence.retime(site.signal)
        self._must_decide = self._layout_changed = True

    def shut_down(self) -> None:
        """Go through the last green to dark, for good."""
        self._shutting_down = self._must_decide = True

    @property
    def finished(self) -> bool:
        """Shut down and dark."""
        return self._shutting_down and self._mode is Mode.DARK and not self._lamps_unknown

    @property
    def is_stranded(self) -> bool:
        """Shut down, but for lamps that are not known to be out."""
        return self._shutting_down and self._lamps_unknown and not self._must_decide

    def memory(self) -> Memory:
        """What to store after any step that reported a `State`."""
        return Memory(
            saved_wall_s=self._wall_s,
            rate_vph=self._planner.decision.rate_vph,
            latch=self._latch,
            orders=self._overrides.stored(self._now_s, self._wall_s),
            learned=self._planner.laws.learned(),
        )
