"""Vehicles' paths through one merge, for reports."""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from simulator.results.outcome import Trajectories
from simulator.scenario import Scenario
from simulator.traffic.kernel.state import MAINLINE, World
from simulator.traffic.network import Network
from simulator.traffic.world import taken_places

_BEFORE_M, _AFTER_M = 500.0, 250.0
_MAX_SAMPLES = 15_000  # moments; a long run is sampled less often than each second


class Recorder:
    """Follows the first metered ramp, or else the first, and the mainline lane beside it."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._place = next(iter(scenario.sites), 0)
        self._ramp = ramp = scenario.ramps[self._place]
        own = network.entrances(self._place + 1)
        beside = network.mainline_track(network.spans[own[0]].lane - 1, ramp.nose_m)
        self._tracks, self._beside = [*own, beside], beside
        every_s = ceil((scenario.duration_s or 1) / _MAX_SAMPLES)
        self.next_step = self._every_steps = every_s * round(1 / scenario.step_s)
        self._rows: list[NDArray[np.float32]] = [np.empty((6, 0), np.float32)]

    def sample(self, world: World, time_s: float) -> None:
        self.next_step += self._every_steps
        places, taken = world.places, taken_places(world.tracks[self._tracks])
        at_m = places["position_m"][taken]
        near = (at_m > self._ramp.nose_m - _BEFORE_M) & (at_m < self._ramp.taper_m + _AFTER_M)
        taken = taken[near]
        columns = (
            places["number"][taken],
            np.full(len(taken), time_s),
            at_m[near],
            3.6 * places["speed_mps"][taken],
            places["track"][taken] == self._beside,
            places["origin"][taken] == MAINLINE + 1 + self._place,
        )
        self._rows.append(np.array(columns, np.float32))

    def trajectories(self) -> Trajectories:
        number, time_s, position_m, speed_kmh, lane, from_ramp = np.concatenate(self._rows, axis=1)
        return Trajectories(
            self._place,
            self._ramp.nose_m,
            number.astype(np.int32),
            time_s,
            position_m,
            speed_kmh,
            lane.astype(np.int8),
            from_ramp.astype(np.bool_),
        )
