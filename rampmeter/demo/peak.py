"""One peak, live: the emulated cabinet, and the real service of each ramp, on real sockets."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Coroutine, Mapping
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from controller.reporting.memory import Memory
from controller.reporting.records import Alarm, Alarms, Event, Record, State
from controller.service.clock import AcceleratedClock
from controller.site.file import Site
from drivers.mqtt.coordinator import coordinate
from drivers.reporter import SiteReporter
from rampmeter.demo.plan import Figures
from rampmeter.roadside import Roadside
from simulator.cabinet import Cabinet
from simulator.cabinet.broker import EmbeddedBroker
from simulator.faults.effects import scenario_faults
from simulator.road import Road, open_road
from simulator.scenario import Scenario

KEY_FILE = "demo.key"
_STATES_KEPT = 1000
_EVENTS_KEPT = 50
_LAST_GREEN_WITHIN_S = 5


class _WarmedUpReporter(SiteReporter):
    """It starts its meter with what that learned on the warm-up days."""

    def __init__(self, site: Site, memory: Memory | None) -> None:
        super().__init__(site)
        self._warmed_up = memory

    def recall(self) -> Memory | None:
        stored = super().recall()
        if stored is None or self._warmed_up is None:
            return stored or self._warmed_up
        return stored.model_copy(update={"learned": self._warmed_up.learned})


class LiveMeter:
    """One ramp's service, and what it has reported."""

    def __init__(
        self, place: int, site: Site, clock: AcceleratedClock, memory: Memory | None
    ) -> None:
        self.place, self.site = place, site
        self.states: deque[State] = deque(maxlen=_STATES_KEPT)
        self.events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self.alarms: tuple[Alarm, ...] = ()
        self.alarms_raised: set[str] = set()
        self.was_commanded = False
        reporter = _WarmedUpReporter(site, memory)
        self.roadside = Roadside(site, clock, reporter=reporter, listeners=[self._hear])

    def _hear(self, record: Record) -> None:
        if isinstance(record, State):
            self.states.append(record)
            self.was_commanded |= bool(record.locks)
        elif isinstance(record, Event):
            self.events.append(record)
        elif isinstance(record, Alarms):
            self.alarms = record.alarms
            self.alarms_raised.update(alarm.name for alarm in record.alarms)

    @property
    def state(self) -> State | None:
        return self.states[-1] if self.states else None


class Peak:
    def __init__(
        self,
        cabinet: Cabinet,
        clock: AcceleratedClock,
        folder: Path,
        length_s: float,
        memories: Mapping[int, Memory],
    ):
        self.cabinet, self.clock = cabinet, clock
        self.length_s = length_s
        """About how long it takes until the road is empty."""
        self.meters = {
            site.site.id: LiveMeter(place, _kept_in(folder, site), clock, memories.get(place))
            for place, site in cabinet.sites.items()
        }
        self.faults_injected = 0
        self._zone = ZoneInfo(next(iter(cabinet.sites.values())).site.timezone)

    @property
    def time_s(self) -> float:
        return self.cabinet.road.time_s

    @property
    def progress(self) -> float:
        return min(self.time_s / self.length_s, 1)

    def time_of_day(self, wall_s: float | None = None) -> str:
        return f"{datetime.fromtimestamp(wall_s or self.clock.wall_s(), self._zone):%H:%M:%S}"

    @property
    def was_disturbed(self) -> bool:
        return self.faults_injected > 0 or any(m.was_commanded for m in self.meters.values())

    def figures(self) -> Figures:
        """With the keys of `rampmeter simulate --json`."""
        figures = self.cabinet.road.outcome().figures()
        for meter in self.meters.values():
            figures["ramps"][meter.place]["alarms"] = sorted(meter.alarms_raised)
        violations = sum(
            len(ramp.signal_monitor.violations) for ramp in self.cabinet.ramps.values()
        )
        return figures | {"signal_violations": violations}

    async def run(self, until: Coroutine[Any, Any, None]) -> None:
        """Meter until the road is empty or `until` returns. Every head is left dark."""
        services = [asyncio.create_task(meter.roadside.run()) for meter in self.meters.values()]
        others = [asyncio.create_task(job) for job in (self.cabinet.run(), until, *self._planner())]
        try:
            done, _ = await asyncio.wait(services + others, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            await end_tasks(others)
            self.cabinet.fix()
            self.clock.speed = inf
            for meter in self.meters.values():
                meter.roadside.service.shut_down()
            await asyncio.wait(services, timeout=_LAST_GREEN_WITHIN_S)
            await end_tasks(services)

    def _planner(self) -> list[Coroutine[Any, Any, None]]:
        """The coordinator, which only a corridor under the look-ahead plan has."""
        planned = [m.site for m in self.meters.values() if m.site.coordination.method == "lp"]
        return [coordinate(site, self.clock.now_s) for site in planned[:1]]


@contextlib.asynccontextmanager
async def open_peak(
    scenario: Scenario,
    seed: int,
    broker: EmbeddedBroker,
    folder: Path,
    length_s: float,
    memories: Mapping[int, Memory],
) -> AsyncIterator[Peak]:
    road = await asyncio.to_thread(_ready_road, scenario, seed)
    clock = AcceleratedClock(1, scenario.start_wall_s)
    with contextlib.closing(road):
        faults = scenario_faults(scenario)
        async with Cabinet(road, faults, clock, free_ports=True, broker=broker) as cabinet:
            yield Peak(cabinet, clock, folder, length_s, memories)


def _ready_road(scenario: Scenario, seed: int) -> Road:
    road = open_road(scenario, seed)
    road.advance(0)  # loads the compiled kernel
    return road


def _kept_in(folder: Path, site: Site) -> Site:
    """The site with the demo's own key and journal, so that it touches nothing of a real meter."""
    key = {"key_file": folder / KEY_FILE}
    journal = {"path": folder / f"{site.site.id}.sqlite", "max_size_mb": 16}
    return site.model_copy(
        update={
            "journal": site.journal.model_copy(update=journal),
            "commands": site.commands.model_copy(update=key),
            "coordination": site.coordination.model_copy(update=key),
            "metrics": None,
        }
    )


async def end_tasks(tasks: list[asyncio.Task[Any]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
