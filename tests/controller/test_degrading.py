"""Loop health, and the steps down from the law to the fallback rate."""

import pytest

from support.rig import Rig
from support.sites import bench_site

DOWN = {"down1", "down2", "down3"}
UP = {"up1", "up2", "up3"}


@pytest.mark.parametrize(
    ("reads", "trips_after", "health"),
    [((100, 0), 4, "locked_on"), ((20, 38 * 120), 2, "chatter"), ((0, 0), 10, "no_hits")],
)
def test_a_symptom_trips_on_time_and_clears_again(reads, trips_after, health):
    rig = Rig(bench_site()).set("down2", *reads)
    rig.periods(trips_after - 1)
    assert rig.loops["down2"].health == "ok"
    rig.periods()
    assert (rig.loops["down2"].health, rig.alarms) == (health, {"loop:down2"})
    assert (rig.state.occupancy_pct, rig.state.downstream_vph) == (10, 3600)
    rig.set("down2", 10).periods(2)
    assert (rig.loops["down2"].health, rig.alarms) == ("ok", set())
    assert rig.events("alarm_raised") == rig.events("alarm_cleared") == ["loop:down2"]


def test_a_standing_queue_is_not_taken_for_locked_loops():
    rig = Rig(bench_site()).set("down", 100, 0).set("queue", 100, 0)
    rig.periods(59)
    assert rig.alarms == set()
    rig.periods()
    assert "loop:queue1" in rig.alarms


def test_an_empty_road_fails_mainline_loops_after_4_hours_and_ramp_loops_after_12():
    rig = Rig(bench_site("control.law=none"), poll_s=30).set("", 0, 0)
    assert rig.run(4 * 3600 - 30).alarms == set()
    assert rig.run(30).alarms == {f"loop:{name}" for name in UP | DOWN}
    assert "loop:queue1" not in rig.run(8 * 3600 - 30).alarms
    assert "loop:queue1" in rig.run(30).alarms


def test_an_occupancy_that_never_changes_trips_and_a_change_clears_it():
    rig = Rig(bench_site("health.no_change_s=600"))
    assert rig.run(600).loops["up1"].health == "ok"
    assert rig.run(30).loops["up1"].health == "no_change"
    assert rig.set("up1", 11).run(30).loops["up1"].health == "ok"


@pytest.mark.parametrize(("neighbours_pct", "health"), [(10, "spike"), (30, "ok")])
def test_repeated_jumps_trip_only_beside_steady_lanes(neighbours_pct, health):
    rig = Rig(bench_site()).set("up", neighbours_pct)
    for occupancy_pct in (10, 45, 10, 45, 10):
        rig.set("up1", occupancy_pct).periods()
    assert rig.loops["up1"].health == health
    assert rig.run(300).loops["up1"].health == "ok"


def test_the_cards_own_fault_bit_fails_the_loop_while_it_is_set():
    rig = Rig(bench_site())
    rig.faulted = {"up3"}
    assert rig.run(30).loops["up3"].health == "card_fault"
    rig.faulted = set()
    assert rig.run(30).loops["up3"].health == "ok"


def test_an_operator_can_fail_a_loop_and_reset_one_that_tripped():
    rig = Rig(bench_site()).set("down1", 100, 0).run(120)
    rig.command("fail_loop", loop="down2")
    rig.set("down1", 20).command("restore_loop", loop="down1")
    rig.run(30)
    assert rig.alarms == {"loop:down2"}
    assert rig.state.occupancy_pct == 15


def test_the_law_falls_to_one_that_the_other_loops_serve_and_comes_back():
    rig = Rig(bench_site()).set("down", 17).set("up", 14).run(60)
    rig.silent = set(DOWN)
    rig.periods(2)
    assert (rig.state.law, rig.state.requested_law) == ("up_alinea", "alinea")
    assert "degraded" in rig.alarms
    rig.silent = set()
    rig.periods(2)
    assert rig.events("law") == ["up_alinea", "alinea"]
    assert rig.alarms == set()


@pytest.mark.parametrize("lost_at_s", [60, 61, 67, 68, 75, 89])
def test_the_fallback_rate_is_reached_in_two_steps_within_three_periods(lost_at_s):
    rig = Rig(bench_site()).set("down", 40).run(lost_at_s)
    rig.silent = set(rig.site.detectors)
    rig.run(90)
    rates = list(dict.fromkeys(getattr(record, "rate_vph", 240) for record in rig.records))
    assert sorted(rates) == [240, 420, 600]
    assert (rig.state.rate_vph, rig.state.reason, rig.state.law) == (600, "fallback", "fallback")


def test_a_law_without_memory_also_comes_back_in_two_steps():
    rig = Rig(bench_site("control.law=demand_capacity")).set("up", 10, 1200)
    rig.silent = set(rig.site.detectors)
    rig.periods(3)
    rig.silent = set()
    assert rig.periods(2) == [750, 900]
