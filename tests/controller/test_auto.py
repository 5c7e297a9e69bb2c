"""What `auto` learns, from a scripted merge and from a simulated one."""

import json

import pytest

from controller.detection.traffic import Measure
from controller.laws.auto.capacity import Capacity
from controller.reporting.memory import Memory
from simulator.closed_loop.run import simulate
from simulator.scenario import load_scenario
from support.rig import Rig
from support.sites import bench_site, loop

SITE = bench_site("control.law=auto", "control.activation=traffic")
PASSAGE = loop("passage1", "passage", 7)


def flowing(rig, lane_vph, speed_kmh=100):
    return rig.set("up", 0.65 * lane_vph / speed_kmh, lane_vph).set(
        "down", 0.65 * lane_vph / speed_kmh, lane_vph
    )


def after_a_peak(discharge_vph):
    """2,160 veh/h a lane, and then a queue for 20 minutes."""
    rig = Rig(SITE, poll_s=30).set("queue", 4, 480)
    flowing(rig, 1200).run(600)
    flowing(rig, 2160, 90).run(600)
    assert (rig.lamp_log, rig.state.beliefs["metering_pays"]) == ([], None)
    return flowing(rig, discharge_vph, 65).set("up", 40, 1680).run(1200)


def test_it_watches_until_it_has_seen_a_capacity_drop_and_then_meters():
    rig = after_a_peak(1800)
    beliefs = rig.state.beliefs
    # A sixth is lost, and the 20 minutes seen are weighed against 3 of doubt.
    assert beliefs["capacity_drop_pct"] == pytest.approx(100 / 6 * 20 / 23)
    assert (beliefs["capacity_vph"], beliefs["metering_pays"]) == (3 * 2160, True)
    assert rig.state.mode == "metering"


def test_it_stays_dark_where_a_queue_costs_no_capacity_and_says_so():
    rig = after_a_peak(2160)
    assert (rig.lamp_log, rig.state.beliefs["metering_pays"]) == ([], False)
    assert "would not pay" in rig.state.why


def test_a_site_that_says_when_to_meter_is_taken_on_trust():
    rig = Rig(bench_site("control.law=auto")).set("down", 30, 1800).set("queue", 3, 360)
    assert rig.periods(3)[-1] == 240


def test_the_critical_occupancy_follows_the_road_down_and_up_again():
    rig = flowing(Rig(SITE, poll_s=30), 1200).run(600)
    flowing(rig, 1440, 65).run(1500)  # slow already at 14.4%, as in rain
    assert rig.state.beliefs["critical_occupancy_pct"] == pytest.approx(14.4, abs=0.1)
    flowing(rig, 2400, 80).run(1500)  # still fast at 19.5%
    assert rig.state.beliefs["critical_occupancy_pct"] == pytest.approx(19.5, abs=0.1)


def test_what_it_has_learned_outlasts_a_restart_a_reload_and_a_spell_under_another_law():
    rig = after_a_peak(1800)
    stored = Memory.model_validate_json(rig.meter.memory().model_dump_json())
    between = Rig(bench_site(), stored.learned_only()).run(60)
    between.meter.reconfigure(SITE)
    assert between.step().state.beliefs == rig.state.beliefs


def test_version_1_of_the_learned_state_opens():
    stored = """{"version": 1, "critical_occupancy_pct": 16.5, "capacity_vph": 6400,
        "free_speed_kmh": {"upstream": 101, "downstream": 98}, "drop_pct": 12, "queued_s": 900,
        "pays": true}"""
    rig = Rig(SITE, Memory(learned={"auto": json.loads(stored)}))
    assert (rig.state.target_occupancy_pct, rig.state.beliefs["metering_pays"]) == (16.5, True)


def test_version_2_as_released_opens_and_its_critical_occupancy_is_the_set_point():
    stored = """{"version": 2, "critical_occupancy_pct": 16.5, "capacity_vph": 6400, "pays": true,
        "today": "2026-01-05", "days": [{"age_days": 0, "queued_s": 900, "drop_pct": 12}]}"""
    state = Rig(SITE, Memory(learned={"auto": json.loads(stored)})).run(30).state
    assert (state.target_occupancy_pct, state.beliefs["capacity_vph"]) == (16.5, 6400)
    assert state.beliefs["metering_pays"]


def test_learned_state_that_cannot_be_read_is_reported_and_stops_nothing():
    rig = Rig(SITE, Memory(learned={"auto": {"version": 99}})).run(30)
    assert rig.events("learned_state_lost") == ["auto"]


def test_after_warming_up_it_beats_no_meter_on_the_simulated_merge():
    def total_veh_h(law):
        scenario = load_scenario("merge", [f"site.control.law={law}"])
        runs = [simulate(scenario, seed, warmup_days=2).figures() for seed in (1, 2, 3)]
        assert not any(run["signal_violations"] for run in runs)
        return sum(run["total_time_veh_h"] for run in runs)

    assert total_veh_h("auto") < 0.9 * total_veh_h("none")


def at_a_known_merge(*settings, without=()):
    """It carries 6,480 veh/h at 15.6% and 90 km/h, and 600 veh/h pass an empty ramp."""
    learned = {"version": 2, "capacity_vph": 6480, "capacity_occupancy_pct": 15.6}
    learned |= {"capacity_speed_kmh": 90}
    site = bench_site("control.law=auto", PASSAGE, *settings, without=without)
    rig = Rig(site, Memory(learned={"auto": learned}), poll_s=30)
    return flowing(rig, 1200).set("queue", 4, 600).set("pass", 4, 600).run(600)


# At capacity it keeps 90% of its free speed. The target is half way from there to 80%.
ROOM_AT_CAPACITY = 0.55 * (0.9 - 0.85) - 0.1 * (1 - 0.9) + 0.25 * (0.91 - 1)


def test_its_rate_matches_a_hand_calculation():
    rig = flowing(at_a_known_merge(), 2160, 90).run(300)
    for_queue = 0.06 * rig.state.queue_veh / (0.8 * rig.site.queue.storage_veh)
    assert rig.state.wanted_vph == pytest.approx(600 + 6480 * (ROOM_AT_CAPACITY + for_queue), abs=5)


def test_a_slowdown_is_met_at_once_and_a_lull_lets_no_surge_out():
    rig = flowing(at_a_known_merge(), 1920, 95).run(120)
    assert rig.state.rate_vph > 600
    assert rig.set("down", 18, 1800).periods() == [240]
    state = flowing(rig, 1200).run(120).state
    share = 0.06 + 0.06 * state.queue_veh / (0.8 * rig.site.queue.storage_veh)
    assert state.wanted_vph == pytest.approx(600 + share * 6480, abs=5)


def test_with_no_queue_loop_it_integrates():
    rig = flowing(at_a_known_merge(without=["detectors.queue1"]), 2160, 90).set("pass", 9, 900)
    before_vph, after_vph = rig.run(300).periods(2)
    assert after_vph - before_vph == pytest.approx(6480 * ROOM_AT_CAPACITY / 2, abs=1)


@pytest.mark.parametrize(("speed_kmh", "is_let_empty"), [(65, False), (20, True)])
def test_it_lets_the_ramp_empty_once_the_queue_is_seen_to_come_from_downstream(
    speed_kmh, is_let_empty
):
    rig = flowing(at_a_known_merge("queue.storage_veh=200"), 2160, 90).run(300)
    flowing(rig, 1680, speed_kmh).set("up", 40, 1440)
    assert rig.periods(2)[-1] == 240
    assert (rig.run(900).state.rate_vph > 600) is is_let_empty
    assert ("further downstream" in rig.state.why) is is_let_empty


@pytest.mark.parametrize(("arrivals_vph", "is_dark"), [(780, True), (240, False)])
def test_in_a_jam_a_full_ramp_with_no_rate_to_spare_goes_dark_until_it_ends(arrivals_vph, is_dark):
    rig = after_a_peak(1800).set("queue", 70, arrivals_vph).run(420)
    assert (rig.state.mode == "dark", rig.state.beliefs["standing_down"]) == (is_dark, is_dark)
    assert (rig.set("queue", 4, arrivals_vph).run(300).state.mode == "dark") is is_dark
    assert flowing(rig, 2160, 90).run(300).state.mode == "metering"


def test_a_queue_that_clears_in_five_minutes_is_no_cause_to_meter():
    rig = flowing(Rig(SITE, poll_s=30).set("queue", 4, 480), 1200).run(600)
    flowing(flowing(rig, 2160, 90).run(600), 1680, 65).set("up", 40, 1560).run(300)
    assert flowing(rig, 2160, 90).run(600).lamp_log == []


def test_a_ramp_that_a_queue_from_downstream_has_blocked_is_not_held():
    rig = flowing(at_a_known_merge(), 1200, 18).run(600).set("pass", 55, 480)
    assert rig.run(120).state.reason != "ramp_blocked"


def test_a_starved_ramp_is_a_loss_though_the_mainline_flows():
    rig = Rig(bench_site("control.law=auto", "control.activation=traffic", PASSAGE), poll_s=30)
    flowing(rig, 1200).set("queue", 4, 960).set("pass", 5, 960).run(600)
    flowing(rig, 2160, 90).run(600)
    flowing(rig, 1920, 90).set("pass", 55, 240).run(1200)
    assert rig.state.beliefs["metering_pays"]


def test_the_capacity_follows_breakdowns_slowly_and_a_higher_flow_quickly():
    known, lower, higher = (
        Capacity(6000, 20, 80),
        Measure(5400, 18, 30, 3),
        Measure(6300, 22, 30, 3),
    )
    assert Capacity().after_breakdown(lower) == (5400, 18, 60)
    assert known.after_breakdown(lower) == (5850, 19.5, 75)
    assert (known.after_carrying(lower), known.after_carrying(higher)) == (known, (6150, 21, 75))


DAY_S = 24 * 3600


def next_day(rig, days=1):
    stored = Memory.model_validate_json(rig.meter.memory().model_dump_json()).learned_only()
    wall_s = rig.wall_offset_s + days * DAY_S
    return Rig(SITE, stored, wall_s, poll_s=30).set("queue", 4, 480)


def is_metered_before_breakdown(rig):
    flowing(rig, 1200).run(600)
    return flowing(rig, 2160, 85).run(600).state.mode == "metering"


def break_down(rig):
    return flowing(rig, 1800, 65).set("up", 40, 1680).run(1200)


def after_two_peaks():
    rig = next_day(after_a_peak(1800))
    assert not is_metered_before_breakdown(rig)
    return break_down(rig)


def test_it_meters_ahead_of_a_breakdown_only_after_two_days_of_evidence():
    assert is_metered_before_breakdown(next_day(after_two_peaks()))


def test_brief_breakdowns_on_two_days_are_cause_to_meter():
    rig = Rig(SITE, poll_s=30).set("queue", 4, 480)
    for _ in range(2):
        assert not is_metered_before_breakdown(rig)
        flowing(rig, 1800, 65).set("up", 40, 1680).run(120)
        rig = next_day(flowing(rig, 1200).run(600))
    assert is_metered_before_breakdown(rig)


def test_queues_that_metering_has_eased_do_not_talk_it_out_of_metering():
    rig = after_two_peaks()
    drop_pct = rig.state.beliefs["capacity_drop_pct"]
    for _ in range(6):
        rig = next_day(rig)
        assert is_metered_before_breakdown(rig)
        flowing(rig, 2160, 65).set("up", 40, 1680).run(3000)
    assert rig.state.beliefs["capacity_drop_pct"] == drop_pct


@pytest.mark.parametrize(("lane_vph", "capacity_vph"), [(1560, 5400), (1100, None)])
def test_a_bottleneck_further_on_gives_a_capacity_and_a_blocked_lane_none(lane_vph, capacity_vph):
    rig = flowing(Rig(SITE, poll_s=30).set("queue", 4, 480), 1200).run(600)
    flowing(flowing(rig, 1800, 90).run(600), lane_vph, 16).run(600)
    assert rig.state.beliefs["capacity_vph"] == capacity_vph


@pytest.mark.parametrize(("lane_vph", "is_metered"), [(2040, True), (1440, False)])
def test_after_one_day_it_meters_once_the_merge_falters_near_its_capacity(lane_vph, is_metered):
    rig = flowing(next_day(after_a_peak(1800)), 1200).run(600)
    flowing(rig, lane_vph, 90).run(600).set("down", 0.65 * lane_vph / 70, lane_vph).run(30)
    assert (flowing(rig, lane_vph, 90).run(120).state.mode == "metering") is is_metered


@pytest.mark.parametrize(("days", "is_metered"), [(27, True), (28, False), (-9000, True)])
def test_evidence_lapses_after_four_weeks_but_not_when_the_clock_is_wrong(days, is_metered):
    assert is_metered_before_breakdown(next_day(after_two_peaks(), days)) is is_metered


def test_an_operator_can_make_it_forget():
    rig = after_two_peaks()
    rig.command("forget")
    assert (rig.state.reason, rig.state.beliefs["capacity_drop_pct"]) == ("law_off", None)
    assert not is_metered_before_breakdown(next_day(rig))


@pytest.mark.parametrize(("lane_vph", "speed_kmh"), [(1100, 16), (1560, 35)])
def test_queues_from_further_downstream_are_no_evidence(lane_vph, speed_kmh):
    rig = Rig(SITE, poll_s=30).set("queue", 4, 480)
    for _ in range(3):
        flowing(rig, 1200).run(600)
        flowing(flowing(rig, 1800, 90).run(600), lane_vph, speed_kmh).run(1200)
        flowing(rig, 1560, 65).set("up", 30, 1440).run(300)  # the queue clears through the merge
        assert (rig.lamp_log, rig.state.beliefs["capacity_drop_pct"]) == ([], None)
        rig = next_day(rig)


@pytest.mark.parametrize("lost", ["down", ""])
def test_a_meter_that_would_not_pay_stays_dark_when_its_loops_are_lost(lost):
    rig = after_a_peak(2160)
    rig.silent = {name for name in SITE.detectors if name.startswith(lost)}
    assert (rig.run(3600).lamp_log, "degraded" in rig.alarms) == ([], True)


@pytest.mark.parametrize("change", ["queue.storage_veh=50", "control.auto.least_drop_pct=6"])
def test_a_reload_does_not_move_the_rate(change):
    site = ("control.law=auto", "control.activation=traffic")
    rig = flowing(after_a_peak(1800), 1200).set("queue", 2, 240).run(240)
    flowing(rig, 2160, 70).run(120)
    rig.meter.reconfigure(bench_site(*site, change))
    assert (rig.step().state.rate_vph, rig.periods()) == (240, [240])


def test_no_learned_state_lights_a_quiet_road():
    learned = {"version": 1, "critical_occupancy_pct": 1, "drop_pct": 25, "queued_s": 9000}
    learned |= {"free_speed_kmh": {"upstream": 200, "downstream": 200}, "pays": True}
    rig = Rig(SITE, Memory(learned={"auto": learned}), poll_s=30)
    assert flowing(rig, 840).run(1800).lamp_log == []
