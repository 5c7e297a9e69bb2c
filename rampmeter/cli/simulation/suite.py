"""`rampmeter suite`."""

import json
import re
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from controller.errors import InputError
from controller.files.tomlfile import nearest
from controller.laws import NO_LAW
from rampmeter.cli.output import JsonFlag, out, print_json
from rampmeter.cli.simulation import options as shared
from rampmeter.cli.simulation import output as study_output
from rampmeter.starter import starter_site
from rampmeter.studies import MAX_SEEDS, prepare_folder

_ALL, _CORRIDORS = "all", "corridors"
_CORRIDOR_WORD = re.compile(r"corridors(-tuning|-confirmation)?|corridor-\d\d")


def command(
    roads: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ROAD]...",
            help="all, tuning, confirmation or a name such as ramp-07; corridors, "
            "corridors-tuning, corridors-confirmation or a name such as corridor-07; "
            "or a scenario of your own.",
        ),
    ] = None,
    laws: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="As for compare. By default auto,alinea,iris_adaptive, and for the suite's "
            "corridors auto+lp,auto+bottleneck.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="LAW",
            help="What the laws are scored against. By default none, and for the suite's "
            "corridors auto.",
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=MAX_SEEDS, help="How many peaks each law has on each road.")
    ] = 8,
    first_seed: shared.FirstSeed = 1,
    settings: shared.Settings = None,
    warmup_days: shared.WarmupDays = 3,
    folder: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Write the roads' files and suite.json here."),
    ] = None,
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Score laws on 48 ordinary ramps or 24 corridors, with the site file that init writes."""
    from simulator.studies.comparison import seed_range
    from simulator.studies.runs.jobs import Runner
    from simulator.studies.runs.workers import open_workers
    from simulator.studies.strategy import scenarios_to_compare
    from simulator.suite.study import jobs_for, run_suite
    from simulator.suite.tables import suite_tables, suite_warnings

    is_corridors = all(map(_CORRIDOR_WORD.fullmatch, roads or [_ALL]))
    usual = "auto+lp,auto+bottleneck" if is_corridors else "auto,alinea,iris_adaptive"
    baseline = (baseline or ("auto" if is_corridors else NO_LAW)).strip().lower()
    scored = [
        law for law in ",".join(laws or [usual]).split(",") if law.strip().lower() != baseline
    ]
    if not scored:
        raise InputError(
            f"--laws has nothing to compare with {baseline}. Add a law, as in --laws alinea."
        )
    paired = seed_range(first_seed, seeds)
    with nullcontext(prepare_folder(folder)) if folder else TemporaryDirectory() as files:
        scenarios = {
            name: scenarios_to_compare(source, [baseline, *scored], settings or [])
            for name, source in _sources(roads or [_ALL], Path(str(files))).items()
        }
    every = [scenario for road in scenarios.values() for scenario in road.values()]
    jobs = sum(len(jobs_for(scenario, paired, warmup_days)) for scenario in every)
    with open_workers(workers, scheduler) as opened, study_output.progress_bar(jobs) as on_done:
        result = run_suite(scenarios, paired, warmup_days, Runner(opened, on_done))
    if folder is not None:
        (folder / "suite.json").write_text(json.dumps(result.as_json(), indent=1), encoding="utf-8")
    if as_json:
        print_json(result.as_json())
    else:
        out.print(f"Roads: {len(scenarios)}, {result.first.described_seeds}, against {baseline}")
        study_output.print_tables(suite_tables(result))
    study_output.warn(suite_warnings(result))


def _sources(asked: list[str], folder: Path) -> dict[str, str]:
    """Each road's scenario, by name. Those of the suite are written to the folder."""
    from simulator.scenario.loading import bundled_scenarios
    from simulator.suite.corridors import SuiteCorridor, suite_corridors
    from simulator.suite.roads import SuiteRoad, suite_roads

    groups: dict[str, list[SuiteRoad | SuiteCorridor]] = {}
    for road in suite_roads():
        for word in (_ALL, road.part, road.name):
            groups.setdefault(word, []).append(road)
    for corridor in suite_corridors():
        for word in (_CORRIDORS, f"{_CORRIDORS}-{corridor.part}", corridor.name):
            groups.setdefault(word, []).append(corridor)
    sources: dict[str, str] = {}
    for word in asked:
        if word in groups:
            sources |= {each.name: str(each.write(folder, starter)) for each in groups[word]}
        elif Path(word).is_file() or word in bundled_scenarios():
            sources[word] = word
        else:
            kind, _, digits = word.rpartition("-")
            hint = nearest(f"{kind}-{digits:0>2}" if digits.isdigit() else word, groups)
            raise InputError(f"{word}: is no file and no road of the suite. {hint}")
    return sources


def starter(site_id: str, lanes: int, ramp_lanes: int) -> str:
    return starter_site(site_id, "UTC", "auto", lanes, ramp_lanes)
