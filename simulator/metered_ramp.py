"""One meter wired straight to a simulated road: loop readings in, lamps out."""

from dataclasses import dataclass
from typing import Any

from controller.lamps import Lamps
from controller.memory import Memory
from controller.meter import Meter
from controller.orders import Advice
from controller.readings import COUNTER_WRAP, CardReading
from controller.records import Event, Mode, Record
from controller.site.detectors import Role
from simulator.road import Road
from simulator.scenario import Scenario
from simulator.signal_rules import SignalChecker, Violation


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
        self, scenario: Scenario, place: int, road: Road, memory: Memory | None, record: bool
    ) -> None:
        self.place = place
        self.site = site = scenario.sites[place]
        self.due_s = 0.0
        """When `step` is next to be called."""
        self._road = road
        self._start_wall_s = scenario.start_wall_s
        self._meter = Meter(site, 0.0, self._start_wall_s, memory)
        self._checker = SignalChecker(site.signal)
        self._lamps = Lamps.dark(len(site.signal.lanes))
        self._cards = self._by_device(list(site.detectors))
        self._stop_line = self._by_device(site.loops(Role.DEMAND) + site.loops(Role.PASSAGE))
        self._period_ends_s = 0.0
        self._watches_stop_line = False
        self._keeps_records = record
        self._records: list[Record] = []
        self._events: list[Event] = []

    def _by_device(self, names: list[str]) -> dict[str, list[str]]:
        cards: dict[str, list[str]] = {}
        for name in names:
            cards.setdefault(self.site.detectors[name].device, []).append(name)
        return cards

    def step(self) -> tuple[Record, ...]:
        """Step the meter at `due_s`. No other ramp may be due sooner."""
        now_s = self.due_s
        if now_s >= self._period_ends_s:
            self._poll(now_s, self._cards)
        elif self._watches_stop_line:
            self._poll(now_s, self._stop_line)
        step = self._meter.step(now_s, self._start_wall_s + now_s)
        if step.lamps != self._lamps:
            self._show(now_s, step.lamps)
        self._period_ends_s, self.due_s = step.period_ends_s, step.deadline_s
        if step.watching:
            # From now on every step has a fresh reading, so that no green starts on an old count.
            self._watches_stop_line = True
            step_s = self._road.step_s
            self.due_s = min(self.due_s, (int(now_s / step_s + 1e-6) + 1) * step_s)
        self._keep(step.records)
        return step.records

    def advise(self, now_s: float, advice: Advice | None) -> None:
        self._meter.advise(now_s, advice)
        self.due_s = now_s

    def _poll(self, now_s: float, cards: dict[str, list[str]]) -> None:
        self._road.advance(now_s)
        loops = self._road.read(self.place)
        uptime_ms = round(1000 * self._road.time_s) % COUNTER_WRAP
        for device, names in cards.items():
            reading = CardReading(uptime_ms, {name: loops[name] for name in names})
            self._meter.read(now_s, device, reading)

    def _show(self, now_s: float, lamps: Lamps) -> None:
        self._lamps = lamps
        self._checker.observe(now_s, lamps)
        self._road.show(self.place, lamps.lanes, now_s)

    def _keep(self, records: tuple[Record, ...]) -> None:
        for record in records:
            if type(record) is Event:
                self._events.append(record)
        if self._keeps_records:
            self._records += records

    def log(self) -> MeterLog:
        """Call once, when the run is over."""
        end_s = self._road.time_s
        modes = [event for event in self._events if event.kind == "mode"]
        times_s = [event.wall_s - self._start_wall_s for event in modes]
        spans = zip(modes, times_s, [*times_s[1:], end_s], strict=False)
        lit = [(from_s, to_s) for event, from_s, to_s in spans if event.subject != Mode.DARK]
        raised = [event.subject for event in self._events if event.kind == "alarm_raised"]
        return MeterLog(
            law=self.site.control.law,
            memory=self._meter.memory(),
            violations=tuple(self._checker.finish(end_s)),
            lit_s=round(sum(to_s - from_s for from_s, to_s in lit), 3),
            first_lit_s=round(lit[0][0], 3) if lit else None,
            alarms=tuple(dict.fromkeys(raised)),
            records=tuple(self._records),
        )
