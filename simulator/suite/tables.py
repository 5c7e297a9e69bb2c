"""The suite's result as tables."""

from collections.abc import Iterator

from simulator.studies.reports.tables import Table, number, run_warnings
from simulator.studies.statistics import Estimate
from simulator.suite.study import HARM_PCT, SuiteResult

_SPREAD = ("Mean saving, %", "Median", "Range", "Behind the best, points")


def _with_interval(figure: Estimate, digits: int = 1) -> str:
    if figure.low is None or figure.high is None:
        return f"{figure.mean:.{digits}f}"
    return f"{figure.mean:.{digits}f} ({figure.low:.{digits}f} to {figure.high:.{digits}f})"


def suite_tables(result: SuiteResult) -> Iterator[Table]:
    savings = [result.savings_pct(law) for law in result.laws]
    roads = [
        (
            name,
            number(road.baseline.mean("total_time_veh_h"), 0),
            *(_with_interval(each[name]) for each in savings),
        )
        for name, road in result.roads.items()
    ]
    title = "Each road: saving of total time spent, % (95% interval)"
    yield Table(title, ("Road", f"{result.baseline}, veh·h", *result.laws), roads)
    yield _summary(result)


def _summary(result: SuiteResult) -> Table:
    """One road has no spread between roads, and its savings stand in the first table."""
    is_many = len(result.roads) > 1
    header = ["Law", *(_SPREAD if is_many else ())]
    header += ["Added spillback, s", "Longest wait, s", "Wait limit held, %"]
    held_pct = number(result.wait_held_pct(result.baseline), 0)
    rows = [(result.baseline, *"–" * (len(header) - 2), held_pct)]
    rows += [
        (law, *(_spread(result, law) if is_many else ()), *_ramps(result, law))
        for law in result.laws
    ]
    title = "Over the roads (95% interval)" if is_many else "On the ramps, as means of a peak"
    return Table(title, header, rows)


def _spread(result: SuiteResult, law: str) -> tuple[str, ...]:
    figures, best = result.figures(law), result.best_law
    return (
        _with_interval(result.saving_pct(law)),
        number(figures["median_saving_pct"]),
        f"{figures['min_saving_pct']:.1f} to {figures['max_saving_pct']:.1f}",
        "–" if law == best else _with_interval(result.lead_pct(best, law)),
    )


def _ramps(result: SuiteResult, law: str) -> tuple[str, ...]:
    figures = result.figures(law)
    return (
        _with_interval(result.added(law, "spillback_s"), 0),
        number(figures["max_ramp_wait_s"], 0),
        number(figures["wait_held_pct"], 0),
    )


def suite_warnings(result: SuiteResult) -> Iterator[str]:
    for place, law in enumerate(result.laws, start=1):
        if harmed := result.harmed(law):
            yield f"{law}: over {HARM_PCT}% worse than {result.baseline} on {', '.join(harmed)}."
        runs = [run for road in result.roads.values() for run in road.variants[place].runs]
        yield from (f"{law}: {warning}" for warning in run_warnings(runs))
