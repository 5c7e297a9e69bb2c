"""The built-in engine as a `Road`."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from functools import cache
from itertools import accumulate, chain, cycle, islice, pairwise
from math import ceil, floor, inf
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.detection.readings import COUNTER_WRAP, LoopReading
from controller.signal.lamps import Aspect
from controller.site.detectors import MAX_LANES
from simulator.results.breakdown import CELL_M, PERIOD_S
from simulator.results.outcome import QUEUE_PERIOD_S, Outcome
from simulator.scenario import Scenario
from simulator.traffic.conditions import cells_at, change_times_s, first_alike, open_entrances
from simulator.traffic.kernel import state
from simulator.traffic.kernel.step import CLOCK_SLACK_S, advance
from simulator.traffic.network import Network
from simulator.traffic.results import outcome_of
from simulator.traffic.trajectories import Recorder
from simulator.traffic.world import build_world

_ASPECTS = {
    Aspect.DARK: state.DARK,
    Aspect.RED: state.RED,
    Aspect.RED_AMBER: state.RED,
    Aspect.YELLOW: state.YELLOW,
    Aspect.GREEN: state.GREEN,
    # After red it releases a platoon, as in France. Held for longer, it lets everybody go.
    Aspect.FLASHING_YELLOW: state.GREEN,
}
_NO_CHANGES = np.empty((0, 3))
_time_s = itemgetter(0)


class BuiltinRoad:
    def __init__(self, scenario: Scenario, seed: int, record: bool = False) -> None:
        assert scenario.duration_s
        self.step_s = scenario.step_s
        self._scenario, self._duration_s = scenario, scenario.duration_s
        self._network = network = Network(scenario)
        self.world = world = build_world(scenario, network, seed)
        self._steps, self._steps_per_s = 0, round(1 / scenario.step_s)
        self._logged_s = 0.0
        self._logs = state.Logs(
            np.zeros((0, ceil(network.road.length_m / CELL_M), 2)),
            np.zeros((0, len(world.origins), 2), np.int32),
        )
        self._condition_steps = [self._step_from(time_s) for time_s in change_times_s(scenario)]
        self._recorder = Recorder(scenario, network) if record and scenario.ramps else None
        self._changes: list[tuple[float, int, float]] = []
        self._names = [list(ramp.site.detectors) if ramp.site else [] for ramp in scenario.ramps]
        self._counters = [
            [world.loops[key][first:end] for key in ("vehicles", "occupied_s", "present")]
            for first, end in pairwise(accumulate(map(len, self._names), initial=0))
        ]
        self._unfinished, self._queued = world.tally["unfinished"], world.origins["queued"]
        # Compiling or loading the kernel belongs to opening the road, not to its first step.
        advance(world, self._logs, _NO_CHANGES, 0)

    @property
    def time_s(self) -> float:
        return self._steps / self._steps_per_s

    @property
    def finished(self) -> bool:
        return self.time_s >= self._duration_s and not self._unfinished[0]

    def show(self, ramp: int, aspects: Sequence[Aspect], at_s: float) -> None:
        self._changes.append((at_s, ramp, _packed(*aspects)))

    def advance(self, until_s: float) -> None:
        last_step = floor((until_s + CLOCK_SLACK_S) * self._steps_per_s)
        if until_s >= self._logged_s:
            self._extend_logs(2 * until_s + self._duration_s)
        while self._steps < last_step:
            change_step = self._condition_steps[-1] if self._condition_steps else inf
            sample_step = self._recorder.next_step if self._recorder else inf
            self._run_to(int(min(last_step, change_step, sample_step)))
            if self._steps == change_step:
                self._change_conditions()
            if self._recorder and self._steps == sample_step:
                self._recorder.sample(self.world, self.time_s)

    def _step_from(self, time_s: float) -> int:
        return ceil(time_s * self._steps_per_s - CLOCK_SLACK_S)

    def _run_to(self, step: int) -> None:
        changes = _NO_CHANGES
        if self._changes:
            self._changes.sort(key=_time_s)
            last_start_s = (step - 1) / self._steps_per_s + CLOCK_SLACK_S
            if step > self._steps and (
                due := bisect_right(self._changes, last_start_s, key=_time_s)
            ):
                changes = np.fromiter(chain.from_iterable(self._changes[:due]), np.float64)
                changes = changes.reshape(due, 3)
                del self._changes[:due]
        advance(self.world, self._logs, changes, step)
        self._steps = step

    def _change_conditions(self) -> None:
        self._condition_steps.pop()
        time_s = self.time_s + CLOCK_SLACK_S
        self.world.cells[:] = cells_at(self._scenario, self._network, time_s)
        self.world.first_alike[:] = first_alike(self.world.cells)
        self.world.places["noted_until_m"] = -inf
        self.world.tracks["is_open"] = open_entrances(self._network, time_s)

    def _extend_logs(self, until_s: float) -> None:
        def extended(log: NDArray[Any], period_s: float) -> NDArray[Any]:
            return np.pad(log, [(0, ceil(until_s / period_s) + 1 - len(log)), (0, 0), (0, 0)])

        grid = extended(self._logs.grid, PERIOD_S)
        queues = extended(self._logs.queues, QUEUE_PERIOD_S)
        self._logs, self._logged_s = state.Logs(grid, queues), until_s

    def read(self, ramp: int, names: Collection[str] | None = None) -> dict[str, LoopReading]:
        columns = map(np.ndarray.tolist, self._counters[ramp])
        return {
            name: LoopReading(vehicles % COUNTER_WRAP, int(1000 * on_s) % COUNTER_WRAP, present)
            for name, vehicles, on_s, present in zip(self._names[ramp], *columns, strict=True)
            if not names or name in names
        }

    def queue_veh(self, ramp: int) -> int:
        return int(self._queued[ramp + 1])

    def outcome(self) -> Outcome:
        trajectories = self._recorder.trajectories() if self._recorder else None
        return outcome_of(
            self._network,
            self._scenario.occupants,
            self.world,
            self._logs,
            self.time_s,
            trajectories,
        )

    def close(self) -> None:
        """There is nothing to release."""


@cache
def _packed(*aspects: Aspect) -> float:
    """As the kernel takes them. A signal with one head serves every metered lane of its ramp."""
    shown = enumerate(islice(cycle(aspects), MAX_LANES))
    return float(sum(_ASPECTS[aspect] << state.ASPECT_BITS * lane for lane, aspect in shown))
