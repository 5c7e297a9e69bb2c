import pytest

from support.rig import Rig
from support.sites import bench_site

BY_TRAFFIC = "control.activation=traffic"
MORNING = 'control.switching.schedule=[{start="09:05", end="09:20"}]'


def rig_with(*settings):
    return Rig(bench_site(*settings), poll_s=30).set("queue", 3, 480)


@pytest.mark.parametrize("law", ["alinea", "pi_alinea", "demand_capacity", "percent_occupancy"])
def test_with_no_thresholds_each_law_comes_on_before_the_road_is_full(law):
    rig = rig_with(BY_TRAFFIC, f"control.law={law}")
    for share in range(30, 100):  # of the target occupancy, and of the capacity
        rig.set("up", 0.17 * share, (55 * share - 480) / 3).set("down", 0.17 * share).periods()
        if rig.state.mode != "dark":
            break
    assert 70 < share < 95


def test_fixed_time_comes_on_and_goes_off_by_the_measure_of_the_sites_other_law():
    rig = rig_with(BY_TRAFFIC, "control.law=fixed_time", "control.fixed_time.rate_vph=600")
    assert rig.set("down", 10).run(600).state.mode == "dark"
    assert (rig.set("down", 16).run(300).state.mode, rig.state.rate_vph) == ("metering", 600)
    assert rig.set("down", 5).run(1500).state.mode == "dark"


def test_the_meter_holds_between_its_thresholds_and_flushes_before_dark():
    thresholds = "control.switching={on_occupancy_pct=16, off_occupancy_pct=12}"
    rig = rig_with(BY_TRAFFIC, thresholds)
    assert rig.set("down", 15).run(900).state.reason == "light_traffic"
    assert rig.set("down", 17).run(150).state.mode == "metering"
    assert rig.set("down", 13).run(1800).state.mode == "metering"
    rig.set("down", 11).run(300)
    assert rig.events("mode") == [
        "starting",
        "metering",
        "flushing",
        "metering",
        "stopping",
        "dark",
    ]


def test_least_times_on_and_off_hold_against_the_traffic():
    switching = "control.switching={on_flow_vph=4500, min_on_s=900, min_off_s=600}"
    rig = rig_with(BY_TRAFFIC, switching).set("up", 12, 1560).run(30)
    assert rig.set("up", 2, 240).run(870).state.reason != "flush"
    assert rig.run(30).state.reason == "flush"
    assert rig.run(30).state.rate_vph is None
    assert rig.set("up", 12, 1560).run(570).state.mode == "dark"
    assert rig.run(30).state.mode == "starting"


def test_a_schedule_switches_by_the_local_clock_and_a_queue_prolongs_the_flush():
    rig = rig_with("control.activation=schedule", MORNING).set("down", 30)
    assert (rig.run(270).state.mode, rig.state.reason) == ("dark", "schedule")
    assert rig.run(30).state.mode == "starting"
    rig.run(900 + 60)
    assert (rig.state.mode, rig.state.rate_vph) == ("flushing", 900)
    assert rig.run(300).state.mode == "dark"


def test_a_schedule_also_confines_activation_by_traffic():
    rig = rig_with(BY_TRAFFIC, MORNING).set("down", 30)
    assert rig.run(270).state.mode == "dark"
    assert rig.run(60).state.mode == "metering"


def test_a_meter_that_loses_the_mainline_sees_the_peak_out_but_not_the_night():
    rig = rig_with(BY_TRAFFIC).set("down", 30).run(60)
    rig.silent = set(rig.site.detectors)
    assert rig.run(7000).state.reason == "fallback"
    assert rig.run(600).state.mode == "dark"
