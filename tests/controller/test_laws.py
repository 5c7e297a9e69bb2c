"""Each law through the whole meter, against values worked out by hand."""

import pytest

from support.rig import MONDAY_NOON_UTC, Rig
from support.sites import bench_site, loop


def test_alinea_adds_gain_times_error_each_period():
    rig = Rig(bench_site())  # starts at the fallback rate, 600
    assert rig.set("down", 15).periods() == [600 + 70 * 2]
    assert rig.set("down", 20).periods(2) == [740 - 210, 530 - 210]
    assert rig.state.reason == "law"
    assert (rig.state.green_s, rig.state.red_s) == (1.3, pytest.approx(3600 / 320 - 2))


def test_alinea_does_not_wind_up_at_either_limit():
    rig = Rig(bench_site())
    assert rig.set("down", 2).periods(20)[-1] == 900
    assert rig.state.reason == "max_rate"
    assert rig.set("down", 18).periods() == [830]
    assert rig.set("down", 60).periods(20)[-1] == 240
    assert rig.state.reason == "min_rate"
    assert rig.set("down", 16).periods() == [310]


def test_alinea_does_not_wind_up_over_a_demand_that_the_passage_loop_counts():
    top = ("control.max_rate_vph=720", "queue.override_rate_vph=720")
    rig = Rig(bench_site(*top, loop("pass", "passage", 7))).set("pass", 5, 360)
    assert rig.set("down", 2).periods(5)[-1] == 720
    # 6 greens took 3 vehicles; one vehicle is put down to the period's edge.
    assert rig.set("down", 18).periods() == [720 - (6 - 3 - 1) * 120 - 70]


def test_pi_alinea_also_answers_the_rise_in_occupancy():
    table = "{target_occupancy_pct=17, gain_vph_per_pct=20, proportional_gain_vph_per_pct=50}"
    rig = Rig(bench_site("control.law=pi_alinea", f"control.pi_alinea={table}"))
    assert rig.set("down", 15).periods() == [600 + 20 * 2]
    assert rig.set("down", 18).periods(2) == [640 - 20 - 50 * 3, 470 - 20]


def test_upstream_alinea_scales_upstream_occupancy_by_the_ramps_share():
    rig = Rig(bench_site("control.law=up_alinea", loop("pass", "passage", 7)))
    rig.set("up", 15, 1200).set("pass", 8, 720).set("down", 90)
    assert rig.periods() == [pytest.approx(600 + 70 * (17 - 15 * (1 + 720 / 3600)))]


def test_density_alinea_reads_density_from_occupancy_and_effective_length():
    table = "{target_density_vpkm=42, gain_vph_per_vpkm=3}"
    rig = Rig(bench_site("control.law=density_alinea", f"control.density_alinea={table}"))
    assert rig.set("down", 13).periods() == [600 + 3 * (42 - 20)]  # 13% of 1 km is 20 × 6.5 m


def test_demand_capacity_gives_the_ramp_what_the_moving_window_leaves():
    rig = Rig(bench_site("control.law=demand-capacity"))
    assert rig.set("up", 10, 1560).periods(6)[-1] == 5500 - 4680
    assert rig.set("up", 10, 1680).periods(7) == pytest.approx([760, 700, 640, 580, 520, 460, 460])


def test_demand_capacity_is_not_fooled_by_the_low_flow_of_a_jam():
    rig = Rig(bench_site("control.law=demand_capacity"))
    assert rig.set("up", 40, 600).set("down", 20).periods() == [900]
    assert rig.set("down", 21).periods() == [240]


@pytest.mark.parametrize(("lane_vph", "rate_vph"), [(1440, None), (1680, 460), (1800, None)])
def test_weimers_variant_goes_dark_whenever_the_rate_leaves_its_limits(lane_vph, rate_vph):
    option = "control.demand_capacity.off_outside_limits=true"
    rig = Rig(bench_site("control.law=demand_capacity", option))
    assert rig.set("up", 10, lane_vph).periods() == [rate_vph]


@pytest.mark.parametrize(
    ("curve", "occupancy_pct", "rate_vph"),
    [
        ("[]", 18, 5500 * 2 / 20),
        ("[{occupancy_pct=10, flow_vph=4500}]", 14, 5500 - 4900),
        ("[]", 25, 240),
    ],
)
def test_percent_occupancy_reads_flow_from_its_curve(curve, occupancy_pct, rate_vph):
    table = f"{{capacity_vph=5500, critical_occupancy_pct=20, curve={curve}}}"
    rig = Rig(bench_site("control.law=percent_occupancy", f"control.percent_occupancy={table}"))
    assert rig.set("up", occupancy_pct, 120).periods() == [pytest.approx(rate_vph)]


@pytest.mark.parametrize(
    ("hours_after_monday_9", "rate_vph"),
    [(0, 400), (0.5, 800), (14, 300), (16, 300), (24, 400), (5 * 24, 800), (-8, 800)],
)
def test_fixed_time_follows_the_plan_in_the_sites_own_time(hours_after_monday_9, rate_vph):
    plan = (
        '[{start="6:00", end="09:30", days=["mon", "tue"], rate_vph=400},'
        ' {start=22:00:00, end="02:00", days=["mon"], rate_vph=300}]'
    )
    site = bench_site("control.law=fixed_time", f"control.fixed_time={{rate_vph=800, plan={plan}}}")
    assert (
        Rig(site, wall_s=MONDAY_NOON_UTC + 3600 * hours_after_monday_9).state.rate_vph == rate_vph
    )


def test_with_no_law_the_meter_measures_and_stays_dark():
    rig = Rig(bench_site("control.law=none")).set("down", 40).run(300)
    assert rig.lamp_log == []
    assert (rig.state.mode, rig.state.occupancy_pct) == ("dark", 40)
