"""Draw the suite's corridors, measure the capacity of each, and print the table.

    python benchmarks/draw_corridors.py > config/suite-corridors.toml

As with the single ramps, the bundled table is fixed, and another --seed gives fresh corridors.
"""

import argparse
import itertools
from collections.abc import Iterator
from random import Random
from statistics import fmean
from typing import Any, get_args

import tomlkit
from draw_suite import PARTS, best_flow_vph, dealt, draw_drivers, draw_ramp, unmetered

from simulator.results.breakdown import PERIOD_S
from simulator.scenario.behaviour import ModelName
from simulator.suite.corridors import BETWEEN_M, SuiteCorridor
from simulator.suite.parts import NOSE_M

# Each 8 corridors have these bottlenecks and numbers of ramps, and so many rain, and so on.
BOTTLENECKS = ["merge"] * 4 + ["two_merges"] * 2 + ["curve", "lane_drop"]
RAMP_COUNTS = (4, 5, 5, 6, 7, 8, 10, 12)
RAINY, WITH_INCIDENT, WITH_UNMETERED = 1, 1, 2
LOAD_PCT = (94, 106)
MIN_QUEUED_S = 900  # a corridor that seldom queues would not be given a coordinator
RAMP_LANES = {2: (1, 1, 1, 2), 3: (1, 2), 4: (1, 2, 2, 2, 3)}
LANE_VPH, ATTEMPTS = 1900, 4
OTHER_MERGES, TWIN_MERGE = (0.6, 0.95), (0.98, 1.02)  # of the bottleneck's flow


def draw_ramps(random: Random, count: int, lanes: int, wide_gap: int | None) -> list[dict]:
    gaps_m = [random.randrange(1200, 2001, 100) for _ in range(count - 1)]
    if wide_gap is not None:
        gaps_m[wide_gap] = 2200
    ramps = []
    for place, at_m in enumerate(itertools.accumulate(gaps_m, initial=NOSE_M)):
        ramp_lanes, length_m = random.choice(RAMP_LANES[lanes]), random.randrange(160, 321, 10)
        ramp = {"at_m": at_m, **draw_ramp(random, ramp_lanes, length_m, random.random() < 0.25)}
        if random.random() < 0.5:
            ramp["platoon_cycle_s"] = random.randrange(60, 121, 10)
        if place and random.random() < 0.8:
            ramp["exit_before_pct"] = random.randint(8, 20)
        ramps.append(ramp)
    return ramps


def has_named_flows(corridor: SuiteCorridor) -> bool:
    """The flows put the bottleneck where the row says, and leave no stretch nearly empty."""
    kind, place = corridor.bottleneck, corridor.bottleneck_ramp
    most_vph = LANE_VPH * (corridor.lanes - (kind == "lane_drop"))
    flow_vph = corridor.entering_vph(most_vph)
    for number, ramp in enumerate(corridor.ramps):
        flow_vph = flow_vph * ramp.through_share + ramp.ramp_vph
        low, high = TWIN_MERGE if kind == "two_merges" and number == place - 1 else OTHER_MERGES
        if number != place and not low <= flow_vph / most_vph <= high:
            return False
    return True


def capacity_vph(corridor: SuiteCorridor) -> int:
    past_m = 400 if "merge" in corridor.bottleneck else BETWEEN_M[1] + 200
    at_m = corridor.ramps[corridor.bottleneck_ramp].at_m + past_m
    return int(round(best_flow_vph(corridor, corridor.ramps, at_m), -1))


def queued_s(corridor: SuiteCorridor) -> float:
    """For how long traffic crawls just before the named bottleneck, in a mean unmetered peak."""
    past_m = {"curve": BETWEEN_M[0], "lane_drop": BETWEEN_M[1]}.get(corridor.bottleneck, 100)
    at_m = corridor.ramps[corridor.bottleneck_ramp].at_m + past_m
    return fmean(
        PERIOD_S * (grid.stretch(at_m - 300, at_m)[0] < corridor.speed_limit_kmh / 2).sum()
        for grid in unmetered(corridor.scenario(), corridor.ramps)
    )


def draw_corridor(random: Random, kind: str, count: int, lanes: int, **dealt: Any) -> dict:
    """Draw until the corridor has the bottleneck that it is named for. No meter has a say."""
    is_between = kind in ("curve", "lane_drop")
    attempts = itertools.count()
    while True:
        # With some drivers a curve is never the bottleneck.
        model = dealt["model"] if next(attempts) < ATTEMPTS else random.choice(get_args(ModelName))
        place = random.randrange(count // 2, count - is_between)
        row = {
            "part": dealt["part"],
            "bottleneck": kind,
            "bottleneck_ramp": place,
            "lanes": lanes + (kind == "lane_drop"),
            **draw_drivers(random, model),
            "peak": random.choice(("pointed", "flat")),
            "load_pct": round(random.uniform(*LOAD_PCT), 1),
            **({"rain_from_s": random.randrange(0, 901, 300)} if dealt["rains"] else {}),
            "capacity_vph": 0,
            "ramps": [],
        }
        while not (row["ramps"] and has_named_flows(SuiteCorridor(name="drawn", **row))):
            row["ramps"] = draw_ramps(random, count, lanes, place if is_between else None)
        row["capacity_vph"] = capacity_vph(SuiteCorridor(name="drawn", **row))
        corridor = SuiteCorridor(name="drawn", **row)
        has_traffic = corridor.entering_vph(corridor.capacity_vph * row["load_pct"] / 100) > 0
        if has_traffic and queued_s(corridor) >= MIN_QUEUED_S:
            return row


def draw(random: Random, part: str) -> Iterator[dict[str, Any]]:
    size = len(BOTTLENECKS)
    decks = (RAMP_COUNTS, (2, 3, 3, 4), get_args(ModelName), *[range(size)] * 3)
    for kind, count, lanes, model, rain, incident, no_meter in zip(
        BOTTLENECKS, *(dealt(random, deck, size) for deck in decks), strict=True
    ):
        row = draw_corridor(random, kind, count, lanes, part=part, model=model, rains=rain < RAINY)
        if incident < WITH_INCIDENT:
            past_m = random.choice(row["ramps"][1:])["at_m"] - NOSE_M + 450
            row["incident"] = [past_m, random.randrange(900, 2401, 60), random.randint(4, 8) * 60]
        if no_meter < WITH_UNMETERED:
            row["ramps"][random.randrange(1, row["bottleneck_ramp"])]["is_metered"] = False
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    random = Random(seed)
    print(f"# From benchmarks/draw_corridors.py --seed {seed}. Keys: simulator/suite.\nformat = 1")
    drawn = (row for part in PARTS for row in draw(random, part))
    for number, row in enumerate(drawn, start=1):
        named = {"name": f"corridor-{number:02}", **row}
        ramps = named.pop("ramps")
        print(f"\n[[corridors]]\n{tomlkit.dumps(named)}ramps = [")
        for ramp in ramps:
            table = tomlkit.inline_table()
            table.update(ramp)
            print(f"    {table.as_string()},")
        print("]", flush=True)


if __name__ == "__main__":
    main()
