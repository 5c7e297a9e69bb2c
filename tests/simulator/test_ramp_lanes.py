"""Ramps of several lanes in the built-in engine, under lamps that the test itself shows."""

from typing import get_args

import numpy as np
import pytest

from controller.errors import InputError
from controller.signal.lamps import Aspect
from simulator.road import open_road
from simulator.scenario import load_scenario
from simulator.scenario.behaviour import ModelName
from simulator.scenario.loops import placed_loops
from simulator.traffic.fleet import draw_fleet
from simulator.traffic.world import current_vehicles

US = ((Aspect.GREEN, 1.3), (Aspect.YELLOW, 0.7))
UK = ((Aspect.RED_AMBER, 2), (Aspect.GREEN, 1.3), (Aspect.YELLOW, 3))
FRANCE = ((Aspect.FLASHING_YELLOW, 1.3), (Aspect.YELLOW, 0.7))
BYPASS = (
    "site.signal.bypass_lanes=1",
    'site.detectors.hov={role="bypass", device="card", channel=12}',
)


def merge(*settings, ramp_vph=1500):
    light = ["demand.flow_vph=2400", f"ramps.0.demand.flow_vph={ramp_vph}", "duration_s=900"]
    return load_scenario("merge", [*light, *settings])


def released_together(scenario, cycle_s, stages=US, until_s=900):
    road = open_road(scenario, 1)
    road.show(0, [Aspect.RED], 0)
    for at_s in np.arange(60, until_s, cycle_s):
        for aspect, lasts_s in (*stages, (Aspect.RED, 0)):
            road.show(0, [aspect], at_s)
            at_s += lasts_s
    return road


def merged_vph(road, from_s=300, to_s=900):
    road.advance(from_s)
    before = sum(road.outcome().merges)
    road.advance(to_s)
    return (sum(road.outcome().merges) - before) * 3600 / (to_s - from_s)


@pytest.mark.parametrize("stages", [US, UK, FRANCE], ids=["us", "uk", "france"])
def test_each_cycle_releases_one_vehicle_a_lane_whatever_its_aspects(stages):
    assert merged_vph(released_together(merge(), 10, stages)) == pytest.approx(720, abs=15)


@pytest.mark.parametrize(("aspect", "vph"), [(Aspect.FLASHING_YELLOW, 900), (Aspect.RED_AMBER, 0)])
def test_a_lasting_flashing_yellow_stops_nobody_and_red_with_amber_everybody(aspect, vph):
    road = open_road(merge("ramps.0.demand.arrivals=uniform", ramp_vph=900), 1)
    road.show(0, [aspect], 0)
    assert merged_vph(road) == pytest.approx(vph, abs=15)


@pytest.mark.parametrize("model", get_args(ModelName))
@pytest.mark.parametrize("lanes", [3, 4])
def test_lanes_released_together_sort_themselves_out_after_the_stop_line(lanes, model):
    heads = (
        f"{{red_coil={3 * n}, yellow_coil={3 * n + 1}, green_coil={3 * n + 2}}}"
        for n in range(lanes)
    )
    wide = [f"site.signal.lanes=[{','.join(heads)}]", "site.signal.beacon_coil=15"]
    rates = ["site.control.min_rate_vph=960", "site.signal.pattern=together"]
    scenario = merge(*wide, *rates, f"traffic.model={model}", ramp_vph=2300)
    road = released_together(scenario, 3600 * lanes / 1900)
    assert merged_vph(road) == pytest.approx(1900, abs=40)
    assert road.outcome().collisions == 0


@pytest.mark.parametrize("model", get_args(ModelName))
def test_two_lanes_into_one_recover_from_a_jam_that_backed_up_through_them(model):
    closed = "incidents=[{at_m=3300, lanes=[1, 2, 3], to_s=240}]"
    settings = [closed, "demand.flow_vph=600", "duration_s=1800", f"traffic.model={model}"]
    road = open_road(merge('ramps.0.site=""', "ramps.0.lanes=2", *settings, ramp_vph=2200), 1)
    assert merged_vph(road, 600, 1800) > 1800


def test_a_two_lane_entry_carries_more_than_one_lane_can():
    wide = ['ramps.0.site=""', "ramps.0.lanes=2", "demand.flow_vph=1500"]
    one, two = (
        merged_vph(open_road(merge(*wide, f"ramps.0.entry_lanes={lanes}", ramp_vph=2800), 1))
        for lanes in (1, 2)
    )
    assert one < 2300 < 2500 < two


@pytest.mark.parametrize("entry_lanes", [1, 2])
def test_lanes_end_one_by_one_from_the_outside(entry_lanes):
    settings = ['ramps.0.site=""', "ramps.0.lanes=4", f"ramps.0.entry_lanes={entry_lanes}"]
    ramp = merge(*settings).ramps[0]
    ends_m = [*ramp.lane_ends_m, ramp.stop_line_m]
    assert min(-np.diff(ends_m)) > 40
    assert sum(end_m > ramp.nose_m for end_m in ends_m) == entry_lanes


def test_only_buses_and_carpools_take_the_bypass_and_its_loop_counts_them():
    road = released_together(merge(*BYPASS, "ramps.0.demand.bus_pct=5", ramp_vph=900), 10)
    road.advance(900)
    ramp, vehicles = road.outcome().ramps[0], current_vehicles(road.world)
    in_bypass = vehicles[(vehicles["origin"] == 1) & (vehicles["entry_lane"] == 2)]
    assert [lane.kind for lane in ramp.lanes] == ["general", "general", "bypass"]
    assert in_bypass["has_priority"].all()
    assert road.read(0)["hov"].vehicles == pytest.approx(
        np.isfinite(in_bypass["passed_s"]).sum(), abs=1
    )
    assert len(in_bypass) > 20
    assert max(ramp.classes[name].mean_wait_s for name in ("bus", "carpool")) < 5
    assert ramp.classes["car"].mean_wait_s > 30
    for groups in (ramp.classes.values(), [lane.waits for lane in ramp.lanes]):
        waited_s = sum(waits.vehicles * waits.mean_wait_s for waits in groups)
        assert waited_s == pytest.approx(ramp.vehicles * ramp.mean_wait_s)


def test_loops_lie_in_the_lanes_that_the_site_names():
    scenario = merge(*BYPASS, "site.detectors.queue1.lane=2", "site.detectors.queue2.lane=1")
    lanes = {loop.name: loop.lane for loop in placed_loops(scenario.road, scenario.ramps[0])}
    assert [lanes[name] for name in ("queue1", "queue2", "mid1", "mid2", "hov")] == [2, 1, 1, 2, 3]


def test_closing_the_general_lanes_leaves_the_bypass_to_those_who_may_use_it():
    road = open_road(merge(*BYPASS, "ramps.0.barriers=[{lane=1}, {lane=2}]"), 1)
    road.advance(900)
    ramp = road.outcome().ramps[0]
    assert ramp.classes["car"] == (0, None, None)
    assert 0 < ramp.classes["carpool"].vehicles < ramp.diverted


@pytest.mark.parametrize("share_pct", [0, 20])
def test_the_stated_share_of_drivers_run_the_red(share_pct):
    scenario = merge(f"ramps.0.red_runner_pct={share_pct}", ramp_vph=1800)
    road = released_together(scenario, 10)
    # Runners take no green from the others, unless they happen to be first when it comes.
    vph = merged_vph(road)
    runners = road.outcome().ramps[0].red_runners
    assert vph == pytest.approx(720 / (1 - share_pct / 100), rel=0.1)
    assert runners / sum(road.outcome().merges) == pytest.approx(share_pct / 100, rel=0.4)


def test_person_hours_weigh_each_trip_by_its_occupants():
    classes = ["traffic.truck_pct=0", "demand.carpool_pct=100", "ramps.0.demand.bus_pct=100"]
    road = open_road(merge(*classes, "occupants={carpool=3, bus=40}", ramp_vph=60), 1)
    road.advance(600)
    figures = road.outcome().figures()
    expected = 3 * figures["mainline_time_veh_h"] + 40 * figures["ramps"][0]["time_veh_h"]
    assert figures["total_time_person_h"] == pytest.approx(expected)


def test_buses_carpools_and_runners_change_no_arrival():
    plain, mixed = (
        draw_fleet(merge(*more), 1) for more in ((), (*BYPASS, "ramps.0.red_runner_pct=5"))
    )
    assert mixed["has_priority"].any()
    assert not plain["has_priority"].any()
    for field in ("wanted_s", "speed_factor", "is_courteous"):
        assert np.array_equal(plain[field], mixed[field])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (['ramps.0.site=""', "ramps.0.entry_lanes=2"], "the ramp has one lane"),
        (["ramps.0.entry_lanes=2", "ramps.0.two_lanes_m=100"], "before the nose"),
        (["ramps.0.barriers=[{lane=3}]"], "closes lane 3, but the ramp has 2"),
    ],
)
def test_lanes_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        merge(*settings)
