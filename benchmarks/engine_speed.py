"""The built-in engine against SUMO on the like merge, its cost by length, and a whole command.

    python benchmarks/engine_speed.py [--seeds 3]

The like merge has the geometry, demand, step, IDM drivers and site file of the SUMO example. Both
engines run with the meter in the loop. SUMO also runs bare, with no meter and no Python between
its steps, which is the most that it can do. It needs the extra `sumo`.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from unittest.mock import patch

from simulator.closed_loop import run as closed_loop
from simulator.closed_loop.run import simulate
from simulator.road import open_road
from simulator.scenario import load_scenario
from simulator.sumo import session

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "sumo-merge"
TIMES_S = (0, 300, 900, 2100, 3300, 4500, 5100)
MAINLINE_VPH = (3000, 4200, 5350, 5600, 5350, 4000, 3000)
RAMP_VPH = (500, 750, 1200, 1300, 1200, 750, 500)
MIN_RATIO, MAX_GROWTH, MAX_COMMAND_S = 100, 12, 3


def like_merge(length_m=3000):
    def table(flows_vph):
        return [list(row) for row in zip(TIMES_S, flows_vph, strict=True)]

    settings = {
        "road.length_m": length_m,
        "demand.flows": table(MAINLINE_VPH),
        "ramps.0.demand.flows": table(RAMP_VPH),
        "ramps.0.at_m": length_m - 1000,
        "ramps.0.site": EXAMPLE / "site.toml",
        "ramps.0.storage_m": 400,
        "traffic.model": "idm",
        "traffic.truck_pct": 0,
    }
    return load_scenario("merge", [f"{key}={value}" for key, value in settings.items()])


def work(scenario, seeds):
    """Vehicle updates and CPU seconds."""
    runs = [simulate(scenario, seed) for seed in seeds]
    return sum(run.outcome.vehicle_updates for run in runs), sum(run.cpu_s for run in runs)


def road_share_s(scenario, seeds):
    """The CPU seconds of these runs that the road takes: their calls to it, played back alone."""
    cpu_s = 0
    for seed in seeds:
        road, calls = open_road(scenario, seed), []
        for name in ("show", "advance", "read", "outcome"):
            setattr(road, name, noting(calls, name, getattr(road, name)))
        with patch.object(closed_loop, "open_road", return_value=road):
            simulate(scenario, seed)
        road, began_s = open_road(scenario, seed), time.thread_time()
        for name, arguments in calls:
            getattr(road, name)(*arguments)
        cpu_s += time.thread_time() - began_s
    return cpu_s


def noting(calls, name, method):
    def noted(*arguments):
        calls.append((name, arguments))
        return method(*arguments)

    return noted


def bare_sumo(seeds):
    updates = cpu_s = 0
    for seed in seeds:
        sumo = session.start(EXAMPLE / "drop.sumocfg", seed)
        sumo.trafficlight.setRedYellowGreenState("meter", "GG")
        began_s = time.thread_time()
        while sumo.simulation.getMinExpectedNumber():
            sumo.simulation.step()
            updates += sumo.vehicle.getIDCount()
        cpu_s += time.thread_time() - began_s
        session.close(sumo)
    return updates, cpu_s


def command_s():
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "rampmeter", "simulate", "merge"]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(1, parser.parse_args().seeds + 1)

    updates, short_s = work(like_merge(), seeds)
    ours = updates / short_s
    print(f"Built-in, with the meter: {ours:,.0f} updates per CPU second")
    road_ns = 1e9 * road_share_s(like_merge(), seeds) / updates
    print(
        f"Of each update, the road takes {road_ns:.0f} ns and the meter {1e9 / ours - road_ns:.0f}"
    )
    peers = {
        "SUMO, with the meter": work(load_scenario(EXAMPLE / "drop.toml"), seeds),
        "SUMO, bare": bare_sumo(seeds),
    }
    ratios = [ours * cpu_s / updates for updates, cpu_s in peers.values()]
    for name, ratio in zip(peers, ratios, strict=True):
        print(f"{name}: {ours / ratio:,.0f}; ours is {ratio:.0f} times that")
    updates, long_s = work(like_merge(30_000), seeds)
    growth = long_s / short_s
    print(f"Ten times the length: {growth:.1f} times the cost, {updates / long_s:,.0f} updates")
    whole_s = median(command_s() for _ in range(5))
    print(f"rampmeter simulate merge: {whole_s:.2f} s in all")
    return int(min(ratios) < MIN_RATIO or growth > MAX_GROWTH or whole_s > MAX_COMMAND_S)


if __name__ == "__main__":
    sys.exit(main())
