"""The real meters against a simulated road, with no sockets and no waiting.

Each meter is stepped at its own exact deadlines. Its lamp changes queue up on the road, which moves
only when a meter needs a reading: once a period, unless a loop at the stop line can move the lamps.
"""

import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from controller.errors import RunError
from controller.reporting.memory import Memory
from simulator.closed_loop.corridor import Corridor
from simulator.closed_loop.metered_ramp import MeteredRamp, MeterLog
from simulator.faults.effects import scenario_faults
from simulator.results.outcome import Outcome
from simulator.road import Road, open_road
from simulator.scenario import Scenario

MAX_SEED = 2**31 - 1
MAX_WARMUP_DAYS = 365
_UNMETERED_STRIDE_S = 30.0
_GRIDLOCK_S = 3600.0
_DUE_S = attrgetter("due_s")


@dataclass(frozen=True)
class Run:
    """One run. `meters` is by the ramp's place in the scenario."""

    seed: int
    outcome: Outcome
    meters: Mapping[int, MeterLog]
    cpu_s: float

    @property
    def memories(self) -> dict[int, Memory]:
        return {place: log.memory for place, log in self.meters.items()}

    def figures(self) -> dict[str, Any]:
        """The run's share of `simulate --json`."""
        figures = self.outcome.figures()
        for place, log in self.meters.items():
            figures["ramps"][place] |= log.figures()
        violations = sum(len(log.violations) for log in self.meters.values())
        return {"seed": self.seed, **figures, "signal_violations": violations, "cpu_s": self.cpu_s}


def simulate(scenario: Scenario, seed: int, warmup_days: int = 0, record: bool = False) -> Run:
    """One run, by meters that have first seen so many other peaks and kept what they learned."""
    return run_day(scenario, seed, warmed_up(scenario, seed, warmup_days), record)


def warmed_up(scenario: Scenario, seed: int, warmup_days: int) -> dict[int, Memory]:
    """What the meters have learned by the day of this seed, by the ramp's place."""
    memories: dict[int, Memory] = {}
    for day in range(warmup_days if learns(scenario) else 0):
        ended = run_day(scenario, warmup_seed(seed, day), memories, day=day - warmup_days).memories
        memories = {place: memory.learned_only() for place, memory in ended.items()}
    return memories


def learns(scenario: Scenario) -> bool:
    laws = (
        site.control.start(name)
        for site in scenario.sites.values()
        for name in (site.control.law, *(site.trial.treatments if site.trial else ()))
    )
    return any(law is not None and law.learned() is not None for law in laws)


def warmup_seed(seed: int, day: int) -> int:
    """Past `MAX_SEED`, so that no meter is ever scored on a peak that it has practised on."""
    return MAX_SEED + 1 + (seed * MAX_WARMUP_DAYS + day) % (MAX_SEED + 1)


def run_day(
    scenario: Scenario,
    seed: int,
    memories: Mapping[int, Memory] | None = None,
    record: bool = False,
    day: int = 0,
    keep_records: bool = False,
) -> Run:
    """Run until the road is empty, on the scenario's date or so many days after it.

    With `record`, keep the meters' records and trajectories; with `keep_records`, only the first.
    """
    start_wall_s = scenario.start_wall_s + day * 24 * 3600
    keeps = record or keep_records
    with closing(open_road(scenario, seed, record)) as road:
        began_s = time.thread_time()
        ramps = [
            MeteredRamp(road, place, faults, start_wall_s, (memories or {}).get(place), keeps)
            for place, faults in scenario_faults(scenario).items()
        ]
        _drive(road, ramps, _GridlockWatch(scenario, seed))
        logs = {ramp.place: ramp.log(scenario.duration_s) for ramp in ramps}
        return Run(seed, road.outcome(), logs, time.thread_time() - began_s)


def _drive(road: Road, ramps: list[MeteredRamp], gridlock: "_GridlockWatch") -> None:
    corridor = Corridor([ramp.site for ramp in ramps])
    numbers = {ramp.place: number for number, ramp in enumerate(ramps)}
    lone = ramps[0] if len(ramps) == 1 else None

    def step_meters(until_s: float) -> None:
        while (ramp := lone or min(ramps, key=_DUE_S)).due_s <= until_s:
            now_s, records = ramp.due_s, ramp.step()
            if corridor.has_members and records and ramp.reaches_broker:
                for number, advice in corridor.take(numbers[ramp.place], now_s, records):
                    ramps[number].advise(now_s, advice)

    while not road.finished:
        stride_ends_s = road.time_s + max(_UNMETERED_STRIDE_S, road.step_s)
        if ramps:
            step_meters(stride_ends_s)
        road.advance(stride_ends_s)
        gridlock.check(road)


class _GridlockWatch:
    """A road that is blocked for good would never be empty."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._run = f"{scenario.name}, seed {seed}"
        cleared_s = [incident.to_s or 0 for incident in scenario.incidents]
        self._check_at_s = max([scenario.duration_s or 0, *cleared_s]) + _GRIDLOCK_S
        self._vehicles_out: int | None = None

    def check(self, road: Road) -> None:
        if road.time_s < self._check_at_s:
            return
        outcome = road.outcome()
        stuck = outcome.vehicles_in - outcome.vehicles_out
        if stuck and outcome.vehicles_out == self._vehicles_out:
            raise RunError(
                f"{self._run}: the road is blocked. {stuck} vehicles remain at {road.time_s:g} s, "
                "and none has left for an hour. Give every closure an end, or fix the gridlock."
            )
        self._vehicles_out = outcome.vehicles_out if stuck else None
        self._check_at_s += _GRIDLOCK_S
