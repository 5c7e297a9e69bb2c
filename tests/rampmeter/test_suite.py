"""The suite's roads, its statistics and its command."""

import json
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from controller.errors import InputError
from rampmeter.cli import build_app
from rampmeter.cli.simulation.suite import starter
from simulator.scenario import load_scenario
from simulator.studies.comparison import Comparison, Variant
from simulator.studies.runs.jobs import Job, work
from simulator.suite.corridors import suite_corridors
from simulator.suite.roads import suite_roads
from simulator.suite.study import SuiteResult, jobs_for

ROADS = suite_roads()
CORRIDORS = suite_corridors()
SHORT = "duration_s=600"


def suite(*words):
    return CliRunner().invoke(build_app("suite"), ["suite", *words], catch_exceptions=False).stdout


@pytest.mark.parametrize(("part", "count"), [("tuning", 32), ("confirmation", 16)])
def test_each_part_spans_the_ordinary_ramps(part, count):
    roads = [road for road in ROADS if road.part == part]
    assert len(roads) == count
    assert {road.lanes for road in roads} == {2, 3, 4, 5}
    assert {road.ramp_lanes for road in roads} == {1, 2, 3}
    assert (len({road.model for road in roads}), len({road.bottleneck for road in roads})) == (6, 5)
    assert all(20 <= road.storage_veh / road.ramp_lanes <= 40 for road in roads)
    assert all(85 <= road.load_pct <= 106 for road in roads)


def test_every_road_loads_with_its_storage_and_peaks_at_its_share_of_its_capacity(tmp_path):
    for road in ROADS:
        scenario = load_scenario(road.write(tmp_path, starter))
        queue, ramp = scenario.sites[0].queue, scenario.ramps[0]
        assert (queue.storage_veh, queue.max_wait_s) == (road.storage_veh, 240)
        staying = 1 - sum(e.share_pct for e in scenario.off_ramps if e.at_m < ramp.at_m) / 100
        mainline_vph, ramp_vph = (max(q for _, q in d.rows) for d in (scenario.demand, ramp.demand))
        peak_vph = road.capacity_vph * road.load_pct / 100
        assert staying * mainline_vph + ramp_vph == pytest.approx(peak_vph, abs=1)


@pytest.mark.parametrize(("part", "count"), [("tuning", 16), ("confirmation", 8)])
def test_each_part_spans_the_corridors(part, count):
    corridors = [each for each in CORRIDORS if each.part == part]
    ramps = [ramp for corridor in corridors for ramp in corridor.ramps]
    assert len(corridors) == count
    assert {4, 12} <= {len(each.ramps) for each in corridors} <= set(range(4, 13))
    assert len({each.bottleneck for each in corridors}) == 4
    assert any(each.incident for each in corridors)
    assert not all(ramp.is_metered for ramp in ramps)
    assert all(8 <= ramp.exit_before_pct <= 20 for ramp in ramps if ramp.exit_before_pct)
    assert all(20 <= ramp.storage_veh / ramp.ramp_lanes <= 40 for ramp in ramps)


@pytest.mark.parametrize("corridor", CORRIDORS[-8::3], ids=lambda corridor: corridor.name)
def test_a_corridor_loads_and_peaks_at_its_share_of_its_bottlenecks_capacity(tmp_path, corridor):
    scenario = load_scenario(corridor.write(tmp_path, starter))
    ids = tuple(site.site.id for site in scenario.sites.values())
    assert {site.coordination.ramps for site in scenario.sites.values()} == {ids}
    flow_vph, last_m = max(q for _, q in scenario.demand.rows), 0
    for ramp in scenario.ramps[: corridor.bottleneck_ramp + 1]:
        for off_ramp in scenario.off_ramps:
            flow_vph *= 1 - off_ramp.share_pct / 100 * (last_m < off_ramp.at_m < ramp.at_m)
        flow_vph, last_m = flow_vph + max(q for _, q in ramp.demand.rows), ramp.at_m
    assert flow_vph == pytest.approx(corridor.capacity_vph * corridor.load_pct / 100, abs=2)


def test_corridors_are_scored_against_local_control():
    words = ["corridor-11", "--laws", "auto,auto+hero", "--seeds", "1", "--warmup-days", "0"]
    found = json.loads(suite(*words, "--set", SHORT, "--workers", "1", "--json"))
    assert (found["baseline"], list(found["laws"])) == ("auto", ["auto+hero"])
    assert found["baseline_wait_held_pct"] == found["laws"]["auto+hero"]["wait_held_pct"] == 100


def road_of(unmetered, metered):
    runs = [[{"total_time_veh_h": each} for each in times] for times in (unmetered, metered)]
    variants = [Variant(law, SimpleNamespace(), own) for law, own in zip(("none", "a"), runs)]  # noqa: B905
    return Comparison(variants, [1, 2, 3], 0)


def test_roads_weigh_alike_and_only_a_significant_loss_is_harm():
    result = SuiteResult(
        {
            "big": road_of([900, 1000, 1100], [700, 800, 900]),
            "worse": road_of([100, 100, 100], [104, 105, 106]),
            "noisy": road_of([100, 100, 100], [90, 106, 122]),
        }
    )
    assert result.saving_pct("a").mean == pytest.approx((20 - 5 - 6) / 3)
    assert result.harmed("a") == ["worse"]


def test_only_a_law_that_learns_shares_a_warm_up_between_days():
    auto, alinea = (
        load_scenario("merge", [f"site.control.law={law}"]) for law in ("auto", "alinea")
    )
    days = [(job.seed, *job.next_seeds) for job in jobs_for(auto, range(1, 7), 3)]
    assert days == [(1, 2, 3, 4), (5, 6)]
    assert len(jobs_for(auto, range(6), 0)) == len(jobs_for(alinea, range(6), 3)) == 6


def test_a_following_day_has_the_arrivals_of_its_own_seed():
    scenario = load_scenario("merge", [SHORT])
    assert work(Job(scenario, 1, next_seeds=(2,))).next_days == (work(Job(scenario, 2)).figures,)


def test_the_command_scores_its_roads_and_a_users_own_and_leaves_files_that_run(tmp_path):
    words = ["ramp-07", "merge", "--laws", "iris_adaptive,alinea", "--seeds", "2", "--set", SHORT]
    assert "Over the roads" in suite(*words, "--workers", "1", "--out", str(tmp_path))
    found = json.loads(suite(*words, "--workers", "1", "--json"))
    assert found == json.loads((tmp_path / "suite.json").read_text())
    assert list(found["roads"]) == ["ramp-07", "merge"]
    alone = work(Job(load_scenario(tmp_path / "ramp-07.toml", [SHORT, "site.control.law=none"]), 2))
    assert (
        found["roads"]["ramp-07"]["none"]["total_time_veh_h"][1]
        == alone.figures["total_time_veh_h"]
    )


@pytest.mark.parametrize(
    ("words", "message"), [(["confirm"], "confirmation"), (["--laws", "none"], "Add a law")]
)
def test_a_mistake_is_named(words, message):
    with pytest.raises(InputError, match=message):
        suite(*words)


def test_one_road_has_no_table_over_the_roads():
    text = suite("ramp-07", "--laws", "alinea", "--seeds", "2", "--set", SHORT, "--workers", "1")
    assert ("Longest wait" in text, "Over the roads" in text, "Range" in text) == (
        True,
        False,
        False,
    )


def test_a_road_s_number_without_its_zero_is_answered_with_that_road():
    with pytest.raises(InputError, match="Did you mean ramp-07"):
        suite("ramp-7")
