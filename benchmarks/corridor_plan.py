"""How long the coordinator takes over one plan for 64 ramps, every merge of them a bottleneck."""

import sys
import time
from random import Random
from statistics import median

from controller.coordination.coordinator import Coordinator
from controller.coordination.messages import RampReport
from controller.site.coordination import MAX_RAMPS

PERIODS, MAX_PLAN_S = 40, 2


def report(random, site):
    arrivals_vph = random.uniform(450, 1300)
    return RampReport(
        site=site,
        period_s=30,
        available=True,
        asking=False,
        reach=4,
        occupancy_pct=18,
        target_occupancy_pct=18,
        capacity_vph=6000,
        upstream_vph=None,
        downstream_vph=random.uniform(5400, 6400),
        arrivals_vph=arrivals_vph,
        released_vph=arrivals_vph,
        queue_veh=random.uniform(0, 40),
        storage_veh=50,
        min_rate_vph=240,
        max_rate_vph=1800,
        speed_share=random.uniform(0.6, 1),
    )


def main():
    random, sites = Random(1), [f"ramp-{number}" for number in range(MAX_RAMPS)]
    coordinator, times_s = Coordinator(sites), []
    for period in range(PERIODS):
        reports, began_s = [report(random, site) for site in sites], time.perf_counter()
        plans = [coordinator.hear(30 * period, each) for each in reports][-1]
        times_s.append(time.perf_counter() - began_s)
    held = sum(plan.rate_vph is not None for plan in plans.values())
    print(
        f"{median(times_s):.2f} s at the median and {max(times_s):.2f} at most; {held} ramps held"
    )
    return int(max(times_s) > MAX_PLAN_S)


if __name__ == "__main__":
    sys.exit(main())
