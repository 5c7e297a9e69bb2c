"""An exhaustive search of the states of the real sequence, guard and independent checker.

Every timing is a whole number of seconds, so nothing happens between two seconds. At each second
the search tries every request, the lowest and the highest rate, every answer that the loops can
give, and a fault. Times are taken relative to now, and general lanes are interchangeable, so the
states are finite. Late steps and slow writes are left to test_lawful_lamps.py.
"""

from graphlib import CycleError, TopologicalSorter
from itertools import product
from math import inf
from operator import attrgetter

from controller.signal.guard import UnlawfulError
from controller.signal.guarded import GuardedSequence
from controller.signal.phases import Phase, Request
from controller.signal.turns import Group
from controller.site.signal.checks import RED_MARGIN_S
from controller.site.signal.settings import SignalSettings
from simulator.results.signal_rules import SignalChecker

SEQUENCES = ("us", "australia", "uk", "france")
PATTERNS = ("in_turn", "together", "offset")
_FIELDS = attrgetter(*Group.__slots__)
_FREE_S = 3
_TIMINGS = {
    "min_green_s": 1,
    "yellow_s": 1,
    "red_amber_s": 1,
    "min_red_s": 1,
    "offset_s": 1,
    "startup_warning_s": 1,
    "startup_green_s": _FREE_S,
    "startup_yellow_s": 2,
    "startup_red_s": 2,
    "shutdown_green_s": 2,
}


class FlawError(AssertionError):
    pass


def small_head(sequence, pattern, lanes, priority=(), spare_s=1, **keys):
    """A head whose maximum red is `spare_s` over the shortest that loads."""
    coils = ["red_coil", "green_coil", "flashing_coil"] + ["yellow_coil"] * keys.get("yellow_s", 1)
    keys = {
        "device": "head",
        "sequence": sequence,
        "pattern": pattern,
        "beacon_coil": 16,
        "signs": [{"coil": 17, "lead_s": 2}],
        "lanes": [
            {"kind": "priority" if lane in priority else "general"}
            | {coil: 4 * lane + place for place, coil in enumerate(coils)}
            for lane in range(lanes)
        ],
        **_TIMINGS,
        **keys,
    }
    for max_red_s in range(1, 40):
        try:
            SignalSettings(**keys, max_red_s=max_red_s + RED_MARGIN_S)
        except ValueError:
            continue
        return SignalSettings(**keys, max_red_s=max_red_s + spare_s + RED_MARGIN_S)
    return SignalSettings(**keys)


def _rates_vph(signal):
    """The ends of the range that loads, among the rates whose times are whole seconds."""
    if signal.release == "full_cycle":
        per_green_s = signal.saturation_flow_vph / signal.cycle_s
        rates = [green_s * per_green_s for green_s in (0.25, *range(1, 20))]
    else:
        per_hour = 3600 * len(signal.lanes) // signal.turns
        rates = [per_hour / slot_s for slot_s in range(1, 40)]
    rates = [rate for rate in rates if signal.rate_mistake(rate) is None]
    return sorted({min(rates), max(rates)})


class _Loops:
    """Answers as the script says, then with the first choice, and notes the other choices."""

    takes_calls = True

    def follow(self, script, scripts):
        self._answers, self._scripts = dict(script), scripts

    def _answer(self, question, choices):
        if question not in self._answers:
            self._scripts += ({**self._answers, question: other} for other in choices[1:])
            self._answers[question] = choices[0]
        return self._answers[question]

    def is_called(self, lane, now_s):
        return self._answer(("called", lane), (True, False))

    def is_waiting(self, lane, now_s):
        return self.is_called(lane, now_s) and self._answer(("waiting", lane), (True, False))

    def passed(self, lane):
        return self._answer(("passed", lane), (0, 1, None))


def _copied(thing):
    twin = object.__new__(type(thing))
    twin.__dict__ = {k: v[:] if type(v) is list else v for k, v in thing.__dict__.items()}
    return twin


class _State:
    def __init__(self, signal, loops, rate_vph):
        self.now_s = 0
        self.head = GuardedSequence(signal, loops, rate_vph)
        self.checker = SignalChecker(signal, tolerance_s=1e-9)
        self.story = None

    def after(self, event, request, rate_vph):
        """The state a second later. With no request, a fault has put the head out."""
        state = _copied(self)
        head = state.head = _copied(self.head)
        checker = state.checker = _copied(self.checker)
        sequence = head.sequence = _copied(head.sequence)
        head._guard, sequence.turns = _copied(head._guard), _copied(sequence.turns)
        twins = {group: Group(*_FIELDS(group)) for group in sequence._groups}
        sequence._groups = list(twins.values())
        sequence._running = [twins[group] for group in sequence._running]
        now_s = state.now_s = self.now_s + 1
        state.story = (self.story, event)
        try:
            # The nudge covers the rounding of times that are sums of others.
            head.advance(now_s + 1e-12 * now_s**2, request, rate_vph) if request else head.darken()
        except UnlawfulError as error:
            state.fail(f"the guard refused: {error}")
        checker.observe(now_s, sequence.lamps, fault=not request, signs=sequence.signs)
        if violations := checker.finish(now_s):
            state.fail(f"{violations[0].rule}: {violations[0].detail}")
        if sequence.deadline_s < now_s + 0.999:
            state.fail("a deadline fell between two seconds, where the search does not look")
        return state

    def fail(self, flaw):
        events, story = [], self.story
        while story:
            story, event = story
            events.append(event)
        raise FlawError(f"{flaw}\nafter, a second apart: {events[::-1]}")

    def key(self):
        """All that can bear on the future. A time too old to matter stands as its horizon."""

        def left(at_s, horizon_s=0):
            return at_s if at_s == inf else round(max(at_s - self.now_s, -horizon_s))

        sequence, guard, checker = self.head.sequence, self.head._guard, self.checker
        signal, turns = sequence.signal, sequence.turns
        is_metering = sequence._head_phase is Phase.RED
        lanes = []
        for group in sequence._groups:
            plan = ()
            if is_metering:
                plan = (group.phase, left(group.earliest_s))
                if group.phase in (Phase.RED, Phase.GREEN):
                    plan += (left(group.latest_s),)
            for place, lane in enumerate(group.lanes):
                counts = group.passed_before if plan[:1] == (Phase.GREEN,) else None
                aspect = checker._lamps.lanes[lane]
                horizon_s = {"red": inf, "dark": 0}.get(aspect, _FREE_S)
                lanes.append((
                    group.has_priority, plan, counts[place] if counts else -1,
                    is_metering and turns._uncalled.get(lane) == 0,  # a 1 is never exceeded
                    aspect, lane in checker._free, left(checker._since_s[lane], horizon_s),
                    left(guard._not_before_s[lane]), left(guard._not_after_s[lane]),
                ))  # fmt: skip
        key = [sequence._head_phase, sequence.lamps.beacon, sequence.signs, *sorted(lanes)]
        key += (guard._as_one, guard._free, left(sequence._earliest_s))
        if len(set(sequence.lamps.lanes)) == 1:
            key.append(left(guard._not_dark_before_s))
        if is_metering:
            slots_s = signal.max_red_s + signal.turn_s + (signal.cycle_s or 0)
            key.append(left(turns._slot_began_s, slots_s))
        elif sequence.lamps.lanes[0] == "dark":
            since_s = (checker._warning_since_s, *checker._signs_since_s)
            key += (*map(left, guard._warned_s), *(left(each, _FREE_S) for each in since_s))
        if signal.overlaps:
            starts_s = (turns.started_s, checker._turn_began_s)
            key += (left(guard._next_turn_s), *(left(each, signal.offset_s) for each in starts_s))
        if sequence._settled_under and left(sequence.deadline_s) > 1:
            key += (sequence._settled_under, sequence._rate_vph, left(sequence.deadline_s))
        return tuple(key)


def search(signal):
    """Returns the number of states and the phases seen, or raises FlawError with the way there."""
    loops, rates_vph = _Loops(), _rates_vph(signal)
    start = _State(signal, loops, rates_vph[0])
    numbers, frontier = {start.key(): 0}, [(0, start)]
    towards_dark, phases = {}, set()
    while frontier:
        states, frontier = frontier, []
        for number, state in states:
            phases.add(state.head.sequence.phase)
            is_dark = state.head.sequence.phase is Phase.DARK
            towards_dark[number] = set()
            for request, rate_vph in (*product(Request, rates_vph), (None, None)):
                scripts = [{}]
                while scripts:
                    script = scripts.pop()
                    loops.follow(script, scripts)
                    event = (str(request or "fault"), rate_vph, script)
                    following = state.after(event, request, rate_vph)
                    known = len(numbers)
                    reached = numbers.setdefault(following.key(), known)
                    if reached == known:
                        frontier.append((reached, following))
                    if request is Request.DARK and not is_dark:
                        towards_dark[number].add(reached)
    try:
        # With no cycle among these steps, every run of requests for dark ends there.
        TopologicalSorter(towards_dark).prepare()
    except CycleError:
        raise FlawError("some state cannot reach dark") from None
    return len(numbers), phases
