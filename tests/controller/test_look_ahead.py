"""The coordinator's cell model and its plan."""

import pytest

from controller.coordination.cells import Cell, Cells
from controller.coordination.coordinator import Coordinator
from controller.coordination.plan import solve
from simulator.closed_loop.run import simulate
from simulator.scenario import load_scenario
from support.reports import ramp


def corridor(*mainline_vph, through=1.0, travel_s=60, speed_share=0.8, first=None):
    """Ramps of 600 veh/h. The last merge has a capacity of 6,000, and so a margin of 5,700."""
    cells = [
        Cell(ramp(f"r{place}"), travel_s, through, flow_vph, 1, 0)
        for place, flow_vph in enumerate(mainline_vph)
    ]
    cells[0] = cells[0]._replace(ramp=ramp("r0", **first or {}))
    last = ramp("last", capacity_vph=6000, available=False)
    return [*cells[:-1], cells[-1]._replace(ramp=last, speed_share=speed_share, risk=1)]


def test_nothing_is_held_under_the_margin():
    assert [each.max_queue_veh for each in solve(corridor(4300, 4900))] == [0, 0]


def test_it_holds_before_the_excess_has_reached_the_bottleneck():
    first, last = solve(corridor(5200, 4500, travel_s=180))
    assert last.demand_vph == pytest.approx(5200 + 600 + 600)
    assert (first.rate_vph < 450, first.relieves) == (True, 1)


def test_a_slowdown_brings_a_hold_at_a_flow_that_would_not():
    assert solve(corridor(4300, 4900, speed_share=0.6))[0].rate_vph < 400


def test_a_ramp_whose_traffic_mostly_exits_first_holds_less():
    far, near, _ = solve(corridor(8400, 6700, 5500, through=0.75))
    assert far.max_queue_veh < near.max_queue_veh


def test_a_queue_is_let_go_no_faster_than_the_bottleneck_can_take_it():
    roomy, tight = (
        solve(corridor(flow_vph, flow_vph + 600, first={"queue_veh": 30}))[0].rate_vph
        for flow_vph in (3000, 4400)
    )
    assert 600 < tight < roomy - 200


def heard(*ramps, periods=20):
    cells = Cells()
    for period in range(periods):
        for place, report in enumerate(ramps):
            cells.hear(30 * period, report, ramps[:place])
    return cells.along(ramps)


def test_the_through_share_takes_in_exits_and_a_ramp_that_has_lost_its_loops():
    blind = ramp("b", upstream_vph=None, downstream_vph=None, previous_ramp_m=1200)
    _, last = heard(ramp("a"), blind, ramp("c", downstream_vph=4280, previous_ramp_m=1200))
    assert (last.through_share, last.travel_s) == pytest.approx((0.8, 100), abs=0.02)


def test_a_rising_peak_is_not_taken_for_an_exit():
    cells = Cells()
    for period in range(30):
        first = ramp("a", downstream_vph=3000 + 100 * max(period, 2))
        last = ramp("b", downstream_vph=3600 + 100 * max(period - 2, 2), previous_ramp_m=1440)
        cells.hear(30 * period, first, [])
        cells.hear(30 * period, last, [first])
    assert cells.along([first, last])[1].through_share == pytest.approx(1)


def test_a_merge_that_only_lies_in_the_next_one_s_queue_is_no_bottleneck():
    queued = [("a", 1500), ("b", 3000), ("c", 0)]
    ramps = [ramp(name, capacity_vph=6000, congested_s=seen_s) for name, seen_s in queued]
    stated, unknown = ramp("d", capacity_vph=6000), ramp("e")
    assert [cell.risk for cell in heard(*ramps, stated, unknown)] == [0, 1, 0, 1, 0]


def plans_for(*ramps, coordinator=None):
    coordinator = coordinator or Coordinator([each.site for each in ramps])
    return [coordinator.hear(0, each) for each in ramps][-1]


FULL = ramp("last", capacity_vph=4000, speed_share=0.8, congested_s=3600, meters_locally=True)


def test_a_held_ramp_is_told_why_and_the_bottleneck_is_left_to_its_own_law():
    plans = plans_for(ramp("a", downstream_vph=4000), FULL)
    assert (plans["a"].rate_vph < 500, plans["a"].for_site) == (True, "last")
    assert plans["a"].why.startswith("Traffic at last is heading for 115% of its capacity")
    assert plans["last"].rate_vph is None


@pytest.mark.parametrize(
    ("changes", "rate_vph"), [({"queue_veh": 50}, 600), ({"available": False}, None)]
)
def test_a_ramp_that_is_full_or_cannot_hold_is_asked_for_no_more(changes, rate_vph):
    slowing = FULL.model_copy(update={"speed_share": 0.6})
    assert plans_for(ramp("a", downstream_vph=4000, **changes), slowing)["a"].rate_vph == rate_vph


def test_a_held_queue_is_let_go_without_a_surge():
    coordinator = Coordinator(["a", "last"])
    plans_for(ramp("a"), FULL, coordinator=coordinator)
    clear = ramp("last", capacity_vph=9000)
    plan = plans_for(ramp("a", queue_veh=40), clear, coordinator=coordinator)["a"]
    assert (plan.rate_vph, "room again" in plan.why) == (pytest.approx(810), True)
    assert plans_for(ramp("a"), clear, coordinator=coordinator)["a"].rate_vph is None


@pytest.mark.parametrize(
    "changes",
    [
        {"upstream_vph": 0, "downstream_vph": 0, "arrivals_vph": 0, "released_vph": 0},
        {"upstream_vph": None, "downstream_vph": None},
        {"downstream_vph": 1e6, "queue_veh": 1e6, "storage_veh": 1e-3, "capacity_vph": 1e-3},
        {"available": False},
    ],
)
def test_any_lawful_report_gets_a_plan_within_the_ramp_s_limits(changes):
    ramps = [ramp(f"r{place}", **{"capacity_vph": 4000} | changes) for place in range(64)]
    plans = plans_for(*ramps)
    assert len(plans) == 64
    assert all(240 <= (plan.rate_vph or 240) <= 900 for plan in plans.values())


def test_a_solver_that_gives_up_leaves_every_ramp_to_its_own_law(monkeypatch):
    def give_up(*_):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr("controller.coordination.plan.nnls", give_up)
    plans = plans_for(ramp("a", downstream_vph=4000), FULL)
    assert [plan.rate_vph for plan in plans.values()] == [None, None]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("capacity_vph", [1e-300, 5e-324])
def test_a_capacity_that_overflows_the_plan_holds_no_ramp(capacity_vph):
    plans = plans_for(ramp("a"), ramp("last", capacity_vph=capacity_vph))
    assert [plan.rate_vph for plan in plans.values()] == [None, None]


def test_the_peak_before_an_outage_holds_no_ramp_after_it():
    coordinator = Coordinator(["a", "last"])
    assert plans_for(ramp("a", downstream_vph=4000), FULL, coordinator=coordinator)["a"].rate_vph
    coordinator.hear(3600, ramp("a", downstream_vph=2000))
    light = ramp("last", capacity_vph=4000, downstream_vph=2600)
    assert coordinator.hear(3600, light)["a"].rate_vph is None


def test_a_road_that_is_only_filling_up_is_not_held():
    settings = ["duration_s=480", "site.coordination.method=lp"]
    run = simulate(load_scenario("corridor", settings), seed=1)
    assert [meter.lit_s for meter in run.meters.values()] == [0] * 5


def test_a_coordinator_that_has_just_started_does_not_plan_anew_for_every_report():
    coordinator = Coordinator(list("abcde"))
    assert [len(coordinator.hear(0, ramp(site))) for site in "abcde"] == [1, 0, 0, 0, 5]
