"""Laws on many roads, each against a baseline on the same arrivals.

A road's saving is its mean saving as a share of the baseline's mean. The suite's is the mean of
the roads' savings, so that a wide or jammed road weighs no more than another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

from simulator.closed_loop.run import learns
from simulator.scenario import Scenario
from simulator.studies.comparison import Comparison, Variant
from simulator.studies.runs.jobs import Job, Runner
from simulator.studies.statistics import Estimate, estimate

HARM_PCT = 2
_SCORED_DAYS = 4  # after each warm-up, which would otherwise take most of the time


@dataclass(frozen=True)
class SuiteResult:
    roads: Mapping[str, Comparison]
    """By name. Each has the same laws and seeds, and the baseline first."""

    @property
    def first(self) -> Comparison:
        return next(iter(self.roads.values()))

    @property
    def baseline(self) -> str:
        return self.first.baseline.name

    @property
    def laws(self) -> list[str]:
        return [variant.name for variant in self.first.variants[1:]]

    def _pairs(self, law: str) -> list[tuple[Comparison, Variant]]:
        place = [self.baseline, *self.laws].index(law)
        return [(road, road.variants[place]) for road in self.roads.values()]

    def savings_pct(self, law: str) -> dict[str, Estimate]:
        savings = (road.saving_pct(variant) for road, variant in self._pairs(law))
        return dict(zip(self.roads, savings, strict=True))

    def _means_pct(self, law: str) -> list[float]:
        return [saving.mean for saving in self.savings_pct(law).values()]

    def saving_pct(self, law: str) -> Estimate:
        """Its interval is over the roads, so it speaks for other roads that are drawn alike."""
        return estimate(self._means_pct(law))

    def lead_pct(self, law: str, other: str) -> Estimate:
        """How many points more the first saves, road by road."""
        pairs = zip(self._means_pct(law), self._means_pct(other), strict=True)
        return estimate([own - others for own, others in pairs])

    def added(self, law: str, key: str) -> Estimate:
        return estimate([road.difference(variant, key).mean for road, variant in self._pairs(law)])

    def harmed(self, law: str) -> list[str]:
        """The roads that are significantly over `HARM_PCT` worse than under the baseline."""
        savings = self.savings_pct(law).items()
        return [name for name, saving in savings if (saving.high or 0) < -HARM_PCT]

    def wait_held_pct(self, law: str) -> float | None:
        """The share of peaks, over the ramps that have a wait limit, in which nobody passed it."""
        held = [
            wait_s <= limit_s
            for _, variant in self._pairs(law)
            for place, site in variant.scenario.sites.items()
            if (limit_s := site.queue.max_wait_s)
            for wait_s in variant.values("max_wait_s", place)
        ]
        return 100 * fmean(held) if held else None

    @property
    def best_law(self) -> str:
        return max(self.laws, key=lambda law: self.saving_pct(law).mean)

    def figures(self, law: str) -> dict[str, Any]:
        means_pct = self._means_pct(law)
        runs = [run for _, variant in self._pairs(law) for run in variant.runs]
        best = self.best_law
        return {
            "saving_pct": self.saving_pct(law).as_json(),
            "median_saving_pct": median(means_pct),
            "min_saving_pct": min(means_pct),
            "max_saving_pct": max(means_pct),
            "behind_best_pct": None if law == best else self.lead_pct(best, law).as_json(),
            "harmed_roads": self.harmed(law),
            "added_spillback_s": self.added(law, "spillback_s").as_json(),
            "mean_ramp_wait_s": fmean(run["mean_ramp_wait_s"] for run in runs),
            "max_ramp_wait_s": fmean(run["max_ramp_wait_s"] for run in runs),
            "wait_held_pct": self.wait_held_pct(law),
            "collisions": sum(run["collisions"] for run in runs),
            "signal_violations": sum(run["signal_violations"] for run in runs),
        }

    def as_json(self) -> dict[str, Any]:
        return {
            "seeds": list(self.first.seeds),
            "warmup_days": self.first.warmup_days,
            "baseline": self.baseline,
            "baseline_wait_held_pct": self.wait_held_pct(self.baseline),
            "best_law": self.best_law,
            "laws": {law: self.figures(law) for law in self.laws},
            "roads": {name: _road_json(road) for name, road in self.roads.items()},
        }


def _road_json(road: Comparison) -> dict[str, Any]:
    return {
        variant.name: {
            "saving_pct": None if variant is road.baseline else road.saving_pct(variant).as_json(),
            "total_time_veh_h": variant.values("total_time_veh_h"),
            "spillback_s": variant.values("spillback_s"),
            "max_ramp_wait_s": variant.values("max_ramp_wait_s"),
        }
        for variant in road.variants
    }


def jobs_for(scenario: Scenario, seeds: Sequence[int], warmup_days: int) -> list[Job]:
    """A law that learns is scored on a few days in a row after each warm-up."""
    days = _SCORED_DAYS if warmup_days and learns(scenario) else 1
    return [
        Job(scenario, seeds[first], warmup_days, next_seeds=tuple(seeds[first + 1 : first + days]))
        for first in range(0, len(seeds), days)
    ]


def run_suite(
    roads: Mapping[str, Mapping[str, Scenario]],
    seeds: Sequence[int],
    warmup_days: int,
    runner: Runner,
) -> SuiteResult:
    """`roads` has each road's scenario under each law, with the baseline first."""
    jobs = {
        (name, law): jobs_for(scenario, seeds, warmup_days)
        for name, scenarios in roads.items()
        for law, scenario in scenarios.items()
    }
    results = iter(runner.run([job for own in jobs.values() for job in own]))
    variants: dict[str, list[Variant]] = {name: [] for name in roads}
    for (name, law), own in jobs.items():
        ended = [next(results) for _ in own]
        runs = [figures for each in ended for figures in (each.figures, *each.next_days)]
        variants[name].append(Variant(law, roads[name][law], runs))
    return SuiteResult({name: Comparison(variants[name], seeds, warmup_days) for name in roads})
