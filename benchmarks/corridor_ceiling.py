"""The most that an offline search saves on each corridor, and each method's share of that.

    rampmeter suite corridors-confirmation --laws none,auto+lp,… --out DIR
    python benchmarks/corridor_ceiling.py DIR

The search knows the demand's profile, the bottleneck and its capacity, but not the day's arrivals.
It tries plans for the whole peak, each the least waiting that keeps the bottleneck under some share
of its capacity within the ramps' storage and wait limits. It also tries the coordinator, told of
the bottleneck, at a range of capacities. The meters are the real ones, under `auto`. The best on
the search's own seeds is then scored on the suite's, so luck does not raise the ceiling.

It also scores `iris_adaptive` with every station up to 3 miles downstream, as IRIS has them.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from controller.commands.command import CorridorRequest
from controller.detection.traffic import Traffic
from controller.laws import iris_adaptive
from controller.reporting.records import Detectors
from controller.site.detectors import MAINLINE
from simulator.closed_loop import run as closed_loop
from simulator.closed_loop.metered_ramp import MeteredRamp
from simulator.studies.statistics import estimate
from simulator.studies.strategy import Strategy
from simulator.suite.corridors import suite_corridors

CANDIDATES = [("local", 0)]
CANDIDATES += [("planned", share) for share in (0.94, 0.97, 1.0)]
CANDIDATES += [("told", share) for share in (0.93, 0.98, 1.03)]
ROUNDS = ((range(101, 104), 3), (range(104, 109), 1))  # the seeds, and how many stay
STEP_S, STEPS = 60, 75
OVERLOAD_STEPS = 60  # of waiting, for each vehicle over the bottleneck's limit
USABLE_SHARE, WAIT_LIMIT_S = 0.8, 240
THREE_MILES_M = 4828


def bottlenecks(corridor):
    last = corridor.bottleneck_ramp
    return [last - 1, last] if corridor.bottleneck == "two_merges" else [last]


def planned_queues_veh(corridor, share):
    """Row i: ramp i's queue at each step, on a clock that moves with the traffic."""
    ramps, times_s = corridor.ramps, STEP_S * np.arange(STEPS)
    speed_mps = 0.9 * corridor.speed_limit_kmh / 3.6

    def arriving_veh(peak_vph, at_m):
        starts_s, flows_vph = np.array([*corridor.flows(peak_vph), (3900, 0)]).T
        steps = np.searchsorted(starts_s, times_s + at_m / speed_mps, side="right") - 1
        return flows_vph[steps] * STEP_S / 3600

    passing = arriving_veh(
        corridor.entering_vph(corridor.capacity_vph * corridor.load_pct / 100), 0
    )
    growth = sparse.eye(STEPS) - sparse.eye(STEPS, k=-1)
    reaching, reliefs, excess, most_veh, most_growth = np.zeros(len(ramps)), [], [], [], []
    for place, ramp in enumerate(ramps):
        joining = arriving_veh(ramp.ramp_vph, ramp.at_m)
        passing = passing * ramp.through_share + joining
        reaching = reaching * ramp.through_share + np.eye(len(ramps))[place]
        storage_veh = np.minimum(ramp.storage_veh, joining * WAIT_LIMIT_S / STEP_S)
        most_veh += list(USABLE_SHARE * storage_veh * ramp.is_metered)
        most_growth += list(np.maximum(joining - 240 * ramp.ramp_lanes * STEP_S / 3600, 0))
        if place in bottlenecks(corridor):
            reliefs.append(sparse.kron(reaching, growth))
            excess += list(passing - share * corridor.capacity_vph * STEP_S / 3600)
    blocks = [
        [-sparse.vstack(reliefs), -sparse.eye(len(excess))],
        [sparse.kron(sparse.eye(len(ramps)), growth), None],
    ]
    # An early overload breaks the road down for longer.
    overload = np.tile(np.linspace(2, 1, STEPS) * OVERLOAD_STEPS, len(reliefs))
    result = linprog(
        [*np.ones(len(most_veh)), *overload],
        sparse.bmat(blocks),
        [*-np.array(excess), *most_growth],
        bounds=[(0, most) for most in (*most_veh, *[None] * len(excess))],
    )
    queues_veh = result.x[: len(most_veh)].reshape(len(ramps), STEPS)
    return [
        (times_s + ramp.at_m / speed_mps, queue_veh)
        for ramp, queue_veh in zip(ramps, queues_veh, strict=True)
        if ramp.is_metered
    ]


class Planned:
    """In place of the corridor: it asks each meter for the planned queue."""

    has_members = True

    def __init__(self, queues):
        self._queues = queues

    def take(self, place, now_s, records):
        if not any(isinstance(record, Detectors) for record in records):
            return []
        state = next(record for record in records if hasattr(record, "can_hold"))
        now_veh, soon_veh = np.interp([now_s, now_s + 90], *self._queues[place])
        if not state.can_hold or max(now_veh, soon_veh) < 1:
            return [(place, None)]
        rate_vph = state.arrivals_vph - (soon_veh - state.queue_veh) * 3600 / 90
        return [(place, CorridorRequest(max(rate_vph, 1), "The plan for the whole peak."))]


def total_veh_h(scenario, seed, memories=None):
    return closed_loop.run_day(scenario, seed, memories).figures()["total_time_veh_h"]


def tried(corridor, path, memories, candidate, seeds):
    kind, share = candidate
    told = [
        f"ramps.{place}.site.coordination.capacity_vph={share * corridor.capacity_vph}"
        for place in bottlenecks(corridor)
        if kind == "told" and corridor.ramps[place].is_metered
    ]
    scenario = Strategy.parse("auto+lp" if kind == "told" else "auto", "").load(path, told)
    if kind != "planned":
        return [total_veh_h(scenario, seed, memories) for seed in seeds]
    planned = Planned(planned_queues_veh(corridor, share))
    with patch.object(closed_loop, "Corridor", return_value=planned):
        return [total_veh_h(scenario, seed, memories) for seed in seeds]


def ceiling(corridor, path, seeds):
    memories = closed_loop.warmed_up(Strategy.parse("auto", "").load(path), 101, 3)
    totals = {candidate: [] for candidate in CANDIDATES}
    for own_seeds, staying in ROUNDS:
        for candidate, found in totals.items():
            found += tried(corridor, path, memories, candidate, own_seeds)
        totals = dict(sorted(totals.items(), key=lambda each: fmean(each[1]))[:staying])
    (best,) = totals
    return best, tried(corridor, path, memories, best, seeds)


def iris_with_downstream_stations(path, seeds):
    """Ramps step from upstream, so a station downstream is a period old, as IRIS's lag has it."""
    scenario = Strategy.parse("iris_adaptive", "").load(path)
    stations, stepping, step = {}, [], MeteredRamp.step

    def noted_step(ramp):
        stepping[:] = [scenario.ramps[ramp.place]]
        return step(ramp)

    def segment_vpkm(traffic: Traffic):
        own = {
            stepping[0].nose_m + stepping[0].loop_offset_m(role): traffic.mean(
                role, 60
            ).density_vpkm
            for role in MAINLINE
            if role in traffic.now
        }
        stations.update(own)
        near = sorted(each for each in stations.items() if 0 <= each[0] - min(own) <= THREE_MILES_M)
        at_m, vpkm = np.array(near).T
        means = np.cumsum(np.diff(at_m) * (vpkm[1:] + vpkm[:-1]) / 2) / (at_m[1:] - at_m[0])
        return float(max([vpkm[0], *means]))

    totals = []
    with (
        patch.object(MeteredRamp, "step", noted_step),
        patch.object(iris_adaptive, "segment_vpkm", segment_vpkm),
    ):
        for seed in seeds:
            stations.clear()
            totals.append(total_veh_h(scenario, seed))
    return totals


def study(corridor, folder, suite):
    path, seeds = str(folder / f"{corridor.name}.toml"), suite["seeds"]
    totals = {law: each["total_time_veh_h"] for law, each in suite["roads"][corridor.name].items()}
    totals["iris_adaptive, downstream"] = iris_with_downstream_stations(path, seeds)
    best, totals["ceiling"] = ceiling(corridor, path, seeds)
    local_veh_h = fmean(totals.pop(suite["baseline"]))
    savings = {law: 100 * (1 - fmean(each) / local_veh_h) for law, each in totals.items()}
    print(corridor.name, best, {law: round(each, 1) for law, each in savings.items()}, flush=True)
    return savings


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    suite = json.loads((folder / "suite.json").read_text(encoding="utf-8"))
    corridors = [each for each in suite_corridors() if each.name in suite["roads"]]
    with ProcessPoolExecutor() as pool:
        rows = [job.result() for job in [pool.submit(study, c, folder, suite) for c in corridors]]
    most_pct = fmean(row["ceiling"] for row in rows)
    for law in rows[0]:
        saving = estimate([row[law] for row in rows])
        print(f"{law}: saves {saving.described('%')}, {saving.mean / most_pct:.0%} of the ceiling")


if __name__ == "__main__":
    main()
