"""How late the lamps of a real `rampmeter run` are, and what the process costs, in real time.

    python benchmarks/lamp_timing.py [--seconds 600]

Four services run side by side, each with 24 loops, a journal and its own Mosquitto. Each meters
at 900 veh/h: 1.3 s of green, 0.7 s of yellow, 2 s of red. A change's error is how far the interval
that it ends is from that plan, timed where the write arrives at the emulated head.
"""

import argparse
import asyncio
import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.bench import Bench
from support.listening import until
from support.mosquitto import Mosquitto
from support.sites import loop

PLAN_S = {"green": 1.3, "yellow": 0.7, "red": 2.0}
CASES = ("healthy", "demand and passage loops", "silent card", "silent card and frozen broker")


def settings_for(case: str, broker: Mosquitto) -> list[str]:
    roles = ["upstream", "downstream"] * 7 + ["queue"]
    roles += ["demand", "passage"] if "demand" in case else ["mid_queue"] * 2
    return [
        *(loop(f"loop{at}", role, at) for at, role in enumerate(roles, start=7)),
        "control.fallback_rate_vph=900",
        "journal.path=journal.sqlite",
        f'mqtt={{host="{broker.host}", port={broker.port}}}',
    ]


def peak_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


async def measure(case: str, folder: Path, seconds: float) -> dict[str, float]:
    with Mosquitto(folder) as broker:
        async with Bench(folder, *settings_for(case, broker), step_s=0.5) as bench:
            assert len(bench.site.detectors) == 24
            bench.road.present.add("loop22")
            meter = await bench.start_process()
            await until(lambda: len(bench.lengths("red")) > 1, 120)
            if "silent" in case:
                bench.inject("card_silent")
            if "frozen" in case:
                broker.freeze()
            process, began_s = psutil.Process(meter.pid), bench.now_s
            cpu_before_s = sum(process.cpu_times()[:2])
            await asyncio.sleep(seconds)
            cpu_s = sum(process.cpu_times()[:2]) - cpu_before_s
            errors_ms = [
                1000 * abs(length_s - plan_s)
                for aspect, plan_s in PLAN_S.items()
                for length_s in bench.lengths(aspect, began_s)
            ]
            return {
                "changes": len(errors_ms),
                "median_ms": round(statistics.median(errors_ms), 1),
                "p99_ms": round(statistics.quantiles(errors_ms, n=100, method="inclusive")[98], 1),
                "max_ms": round(max(errors_ms), 1),
                "cpu_pct": round(100 * cpu_s / seconds, 2),
                "peak_mb": round(peak_mb(meter.pid), 1),
            }


async def measure_all(folder: Path, seconds: float) -> dict[str, object]:
    runs = (measure(case, folder / str(number), seconds) for number, case in enumerate(CASES))
    figures = dict(zip(CASES, await asyncio.gather(*runs), strict=True))
    return {**figures, "load_average": [round(load, 1) for load in os.getloadavg()]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(asyncio.run(measure_all(Path(folder), seconds)), indent=2))


if __name__ == "__main__":
    main()
