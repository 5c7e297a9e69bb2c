"""Random faults against the real service, hour after hour, with the coils checked throughout.

    python benchmarks/fault_campaign.py [--hours 1000] [--seed 0] [--jobs 1]

Each hour is an episode with its own seed, site and faults, in virtual time. Every 25th runs over
real sockets through the Modbus drivers. The exit status is 1 if there is any violation.
"""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.campaign import Episode, Tally
from support.virtual_time import run_virtually

OVER_SOCKETS_EVERY = 25


def one_hour(seed: int) -> tuple[Tally, float]:
    tally, began_s = Tally(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        over_sockets = seed % OVER_SOCKETS_EVERY == 0
        run_virtually(Episode(Path(folder), seed, over_sockets, tally).run(3600))
    return tally, time.process_time() - began_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first hour")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    total, cpu_s = vars(Tally()), 0.0
    with ProcessPoolExecutor(options.jobs) as pool:
        seeds = range(options.seed, options.seed + options.hours)
        for hour, (tally, took_s) in enumerate(pool.map(one_hour, seeds), start=1):
            cpu_s += took_s
            for field in fields(tally):
                total[field.name] += getattr(tally, field.name)
            if tally.violations or hour % 50 == 0:
                print(f"hour {hour}:", *tally.violations or ["clean"], file=sys.stderr)
    print(json.dumps({"hours": options.hours, "cpu_s": round(cpu_s), **total}, indent=2))
    sys.exit(bool(total["violations"]))


if __name__ == "__main__":
    main()
