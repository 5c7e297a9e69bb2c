"""One meter wired straight to a simulated road: loop readings in, lamps out."""

from dataclasses import dataclass
from math import inf
from typing import Any

from controller.commands.command import CorridorRequest
from controller.detection.readings import CardReading
from controller.meter import Meter
from controller.reporting.memory import Memory
from controller.reporting.records import Event, Mode, Record
from controller.signal.lamps import Lamps
from controller.site.detectors import Role
from simulator.faults.effects import RampFaults
from simulator.faults.kinds import Fault, FaultKind
from simulator.results.signal_rules import SignalChecker, Violation
from simulator.road import Road

_POLL_S = 1.0


@dataclass(frozen=True)
class MeterLog:
    """What one meter did in a run."""

    law: str
    memory: Memory
    violations: tuple[Violation, ...]
    lit_s: float
    first_lit_s: float | None
    alarms: tuple[str, ...]
    """Every alarm that was raised, once each."""
    records: tuple[Record, ...]
    """Empty unless the run was recorded."""

    def figures(self) -> dict[str, Any]:
        return {
            "law": self.law,
            "meter_on_s": self.lit_s,
            "switched_on_s": self.first_lit_s,
            "alarms": list(self.alarms),
            "signal_violations": len(self.violations),
        }


class MeteredRamp:
    def __init__(
        self,
        road: Road,
        place: int,
        faults: RampFaults,
        start_wall_s: float,
        memory: Memory | None,
        record: bool,
    ) -> None:
        self.place = place
        self.site = site = faults.site
        self.due_s = 0.0
        """When `step` is next to be called."""
        self.reaches_broker = True
        self._road = road
        self._faults = faults
        self._start_wall_s = start_wall_s
        self._meter = Meter(site, 0.0, start_wall_s, memory)
        self._checker = SignalChecker(site.signal)
        self._lamps = Lamps.dark(len(site.signal.lanes))
        self._signs = self._meter.signs
        self._stop_line = site.loops(Role.DEMAND) + site.loops(Role.PASSAGE)
        self._period_ends_s = self._faults_change_s = self._wake_s = 0.0
        self._watches_stop_line = self._head_is_out = self._latched = False
        self._lamp_fault: Fault | None = None
        self._keeps_records = record
        self._records: list[Record] = []
        self._events: list[Event] = []

    def step(self) -> tuple[Record, ...]:
        """Step the meter at `due_s`. No other ramp may be due sooner."""
        now_s = self.due_s
        faults_change = False
        if now_s >= self._wake_s:
            faults_change = self._wake(now_s)
        elif now_s >= self._period_ends_s:
            self._poll(now_s)
        elif self._watches_stop_line:
            self._poll(now_s, only=self._stop_line)
        step = self._meter.step(now_s, self._start_wall_s + now_s)
        lamps, deadline_s, self._period_ends_s, watching, records = step
        self.due_s = deadline_s if deadline_s < self._wake_s else self._wake_s
        if watching:
            # From now on every step has a fresh reading, so that no green starts on an old count.
            self._watches_stop_line = True
            step_s = self._road.step_s
            self.due_s = min(self.due_s, (int(now_s / step_s + 1e-6) + 1) * step_s)
        if (
            faults_change
            or lamps != self._lamps
            or (self._signs and self._meter.signs != self._signs)
        ):
            self._show(now_s, lamps)
        for record in records:
            if type(record) is Event:
                self._events.append(record)
        if self._keeps_records:
            self._records += records
        return records

    def advise(self, now_s: float, advice: CorridorRequest | None) -> None:
        self._meter.advise(now_s, advice)
        self.due_s = now_s

    def _wake(self, now_s: float) -> bool:
        """Poll for a reason that the meter does not know. Says whether the faults have changed."""
        self._poll(now_s)
        faults_change = now_s >= self._faults_change_s
        if faults_change:
            self._suffer_faults(now_s)
        # The meter believes the switch at its second reading.
        again_s = now_s + _POLL_S if faults_change and self.site.signal.police_switch else inf
        self._wake_s = min(self._faults_change_s, again_s)
        return faults_change

    def _poll(self, now_s: float, only: list[str] | None = None) -> None:
        road = self._road
        road.advance(now_s)
        # A fault acts on what a loop saw since the last poll, so it needs every loop every time.
        names = only if self._faults.is_sound else None
        cards = self._faults.readings(road.time_s, road.read(self.place, names))
        for device, card in cards.items():
            if only is not None and not names:
                loops = {name: card.loops[name] for name in only if name in card.loops}
                card = CardReading(card.uptime_ms, loops)
            self._meter.read(now_s, device, card)

    def _suffer_faults(self, now_s: float) -> None:
        faults = self._faults
        self._faults_change_s = faults.next_change_s(now_s)
        self.reaches_broker = faults.find(now_s, FaultKind.BROKER_LOSS) is None
        self._lamp_fault = faults.find(now_s, FaultKind.LAMP_DEAD, FaultKind.LAMP_STUCK)
        self._head_is_out = faults.head_is_out(now_s)
        if self._head_is_out:
            self._meter.head_lost("It does not answer.")
        else:
            self._meter.head_found()

    def _show(self, now_s: float, lamps: Lamps) -> None:
        """The checker judges what the meter asked for, and drivers obey what really shines."""
        self._lamps, self._signs = lamps, self._signs and self._meter.signs
        is_faulty = self._head_is_out or self._latched
        self._checker.observe(now_s, lamps, is_faulty, self._signs)
        mismatch = None
        if self._lamp_fault:
            lamps, mismatch = self._faults.seen(now_s, lamps, self._signs)
        self._road.show(self.place, lamps.lanes, now_s)
        if mismatch and not is_faulty:
            self._meter.latch(mismatch)
            self._latched, self.due_s = True, now_s

    def log(self, demand_ends_s: float | None) -> MeterLog:
        """Call once, when the run is over."""
        end_s = self._road.time_s
        modes = [event for event in self._events if event.kind == "mode"]
        times_s = [event.wall_s - self._start_wall_s for event in modes]
        spans = zip(modes, times_s, [*times_s[1:], end_s], strict=False)
        lit = [(from_s, to_s) for event, from_s, to_s in spans if event.subject != Mode.DARK]
        # To the meter, the end of the scenario's demand looks like a card that has frozen.
        ends_wall_s = self._start_wall_s + (demand_ends_s or end_s)
        raised = [
            event.subject
            for event in self._events
            if event.kind == "alarm_raised"
            and not (event.subject.startswith("frozen:") and event.wall_s > ends_wall_s)
        ]
        return MeterLog(
            law=self.site.law_at(self._start_wall_s),
            memory=self._meter.memory(),
            violations=tuple(self._checker.finish(end_s)),
            lit_s=round(sum(to_s - from_s for from_s, to_s in lit), 3),
            first_lit_s=round(lit[0][0], 3) if lit else None,
            alarms=tuple(dict.fromkeys(raised)),
            records=tuple(self._records),
        )
