"""Draw the suite's roads, measure the capacity of each, and print the table.

    python benchmarks/draw_suite.py > config/suite.toml

The bundled table is fixed: a law is tuned on two thirds of it, and confirmed on the rest. Another
--seed gives roads that nothing has been tuned on.
"""

import argparse
from collections.abc import Iterator, Sequence
from random import Random
from statistics import fmean
from typing import Any, TypeVar, get_args

import numpy as np
import tomlkit

from simulator.closed_loop.run import run_day
from simulator.results.breakdown import PERIOD_S, SpaceTime
from simulator.scenario import Scenario
from simulator.scenario.behaviour import ModelName
from simulator.suite.corridors import SuiteCorridor
from simulator.suite.parts import SuiteRamp
from simulator.suite.roads import LENGTH_M, SuiteRoad

T = TypeVar("T")

# Each 16 roads have these bottlenecks, and so many of them rain, an incident, and so on.
BOTTLENECKS = ["merge"] * 10 + ["before"] * 2 + ["curve"] * 2 + ["lane_drop", "exit"]
PARTS = ("tuning", "tuning", "confirmation")
RAINY, WITH_INCIDENT, WITH_PLATOONS, WITH_EXIT = 3, 2, 8, 5
LOAD_PCT = (85, 106)
RAMP_VPH = {1: (450, 780), 2: (800, 1300), 3: (1200, 1700)}
RAMP_LANES = {2: (1, 1, 2), 3: (1, 2, 2), 4: (1, 2, 2, 3), 5: (2, 3, 3)}
CAPACITY_SEEDS = (901, 902, 903, 904)
RISE_S, SUSTAINED_S = 3600, 300


def dealt(random: Random, cards: Sequence[T], count: int = len(BOTTLENECKS)) -> list[T]:
    """One for each of so many roads, as evenly as they go."""
    hand = list(cards) * (count // len(cards))
    hand += random.sample(cards, count - len(hand))
    return random.sample(hand, len(hand))


def draw_drivers(random: Random, model: str) -> dict[str, Any]:
    return {
        "speed_limit_kmh": random.choice((90, 100, 110, 120)),
        "model": model,
        "time_gap_factor": round(random.uniform(0.92, 1.12), 2),
        "truck_pct": random.randint(2, 12),
    }


def draw_ramp(random: Random, lanes: int, length_m: int, is_entrance_off: bool) -> dict[str, Any]:
    return {
        "ramp_lanes": lanes,
        "storage_veh": lanes * random.randint(20, 40),
        "run_up_m": random.randrange(120, 251, 10),
        "acceleration_lane_m": length_m,
        "ramp_vph": random.randrange(*RAMP_VPH[lanes], 10),
        "upstream_loops_m": random.randrange(200, 551, 50),
        "downstream_loops_m": round(length_m * random.uniform(0.4, 1.3)),
        "missed_pct": random.randint(0, 3),
        "mid_queue_pct": random.randint(30, 55),
        "ramp_miscount_pct": random.randint(2, 6),
        "entrance_excess_pct": random.randint(15, 65) if is_entrance_off else 0,
        "passage_excess_pct": 0 if is_entrance_off else random.randint(-15, 15),
    }


def draw(random: Random) -> Iterator[dict[str, Any]]:
    count = len(BOTTLENECKS)
    ranks = [dealt(random, range(count)) for _ in range(5)]
    hands = (dealt(random, (2, 3, 3, 4, 5)), dealt(random, get_args(ModelName)), *ranks)
    for bottleneck, lanes, model, load, rain, incident, platoons, exits in zip(
        BOTTLENECKS, *hands, strict=True
    ):
        lanes = max(lanes, 3) if bottleneck == "lane_drop" else lanes
        ramp_lanes = random.choice(RAMP_LANES[lanes - (bottleneck == "lane_drop")])
        acceleration_lane_m = random.randrange(160, 321, 10)
        load_share = (load + random.random()) / count
        is_entrance_off = random.random() < 0.25
        row = {
            "bottleneck": bottleneck,
            "lanes": lanes,
            **draw_drivers(random, model),
            **draw_ramp(random, ramp_lanes, acceleration_lane_m, is_entrance_off),
            "peak": random.choice(("pointed", "flat")),
            "load_pct": round(LOAD_PCT[0] + load_share * (LOAD_PCT[1] - LOAD_PCT[0]), 1),
        }
        if platoons < WITH_PLATOONS:
            row["platoon_cycle_s"] = random.randrange(60, 121, 10)
        if exits < WITH_EXIT:
            row["exit_before_pct"] = random.randint(5, 15)
        if bottleneck == "exit" or (bottleneck in ("merge", "before") and random.random() < 0.25):
            row["exit_past_pct"] = random.randint(8, 15)
        if rain < RAINY:
            row["rain_from_s"] = random.randrange(0, 901, 300)
        if incident < WITH_INCIDENT:
            past_m = random.choice((-900, 700, 1200))
            row["incident"] = [past_m, random.randrange(900, 2401, 60), random.randint(4, 8) * 60]
        yield row


def unmetered(tables: dict[str, Any], ramps: Sequence[SuiteRamp]) -> Iterator[SpaceTime]:
    """A few peaks of a scenario with no meter and no incident."""
    for place, (table, ramp) in enumerate(zip(tables["ramps"], ramps, strict=True)):
        table |= {"name": f"ramp-{place}", "lanes": ramp.ramp_lanes, "loops": {}}
    scenario = Scenario.model_validate(tables | {"incidents": []})
    for seed in CAPACITY_SEEDS:
        grid = run_day(scenario, seed).outcome.space_time
        assert grid is not None
        yield grid


def best_flow_vph(road: SuiteRoad | SuiteCorridor, ramps: Sequence[SuiteRamp], at_m: int) -> float:
    """The best 5 minutes at this place while the mainline's demand rises through an hour."""
    lanes = road.lanes - (road.bottleneck == "lane_drop")
    tables = road.scenario() | {"duration_s": RISE_S}
    tables["rain"] = [{}] if tables["rain"] else []
    tables["demand"]["flows"] = [
        [from_s, max(road.entering_vph(lanes * (1100 + 1300 * from_s / RISE_S)), 0)]
        for from_s in range(0, RISE_S, 60)
    ]
    for table, ramp in zip(tables["ramps"], ramps, strict=True):
        table["demand"]["flows"] = [[0, ramp.ramp_vph]]
    periods, best_vph = round(SUSTAINED_S / PERIOD_S), []
    for grid in unmetered(tables, ramps):
        leaving_vph = grid.stretch(at_m, at_m + 100)[1][: round(RISE_S / PERIOD_S)]
        best_vph.append(np.convolve(leaving_vph, np.ones(periods) / periods).max())
    return fmean(best_vph)


def capacity_vph(road: SuiteRoad) -> int:
    leaving_vph = best_flow_vph(road, [road], LENGTH_M - 200)
    return int(round(leaving_vph / (1 - (road.exit_past_pct or 0) / 100), -1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    random = Random(seed)
    drawn = [{"part": part, **row} for part in PARTS for row in draw(random)]
    print(f"# From benchmarks/draw_suite.py --seed {seed}. Keys: simulator/suite.")
    print("format = 1\nroads = [")
    for number, row in enumerate(drawn, start=1):
        named = {"name": f"ramp-{number:02}", **row}
        table = tomlkit.inline_table()
        table.update(named, capacity_vph=capacity_vph(SuiteRoad(**named, capacity_vph=0)))
        print(f"    {table.as_string()},", flush=True)
    print("]")


if __name__ == "__main__":
    main()
