import pytest

from controller.coordination.member import Member
from controller.coordination.messages import RampPlan, RampReport
from controller.coordination.programme import solve
from controller.coordination.simulated import Corridor
from controller.errors import InputError
from controller.site.coordination import Coordination
from support.rig import Rig
from support.sites import bench_site

SETTINGS = Coordination()


def ramp(site, **changes):
    """An idle ramp: 600 veh/h come and go, and it could store 50."""
    idle = {
        "period_s": 30,
        "available": True,
        "asking": False,
        "reach": 4,
        "occupancy_pct": 10,
        "target_occupancy_pct": 17,
        "capacity_vph": None,
        "upstream_vph": 4000,
        "downstream_vph": 4600,
        "arrivals_vph": 600,
        "released_vph": 600,
        "queue_veh": 0,
        "storage_veh": 50,
        "min_rate_vph": 240,
        "max_rate_vph": 900,
    }
    return RampReport(site=site, **idle | changes)


def rates(method, ramps):
    asked = (min(method.requests(SETTINGS, ramps, own), default=None) for own in ramps)
    return [advice and round(advice.rate_vph) for advice in asked]


def planned(entering_vph, *merges):
    return [plan.rate_vph and round(plan.rate_vph) for plan in solve(entering_vph, merges)]


def site_in(method, site_id="bench", ramps="['bench', 'last']"):
    return bench_site(f"site.id={site_id}", f"coordination={{method='{method}', ramps={ramps}}}")


def reports_of(member, rig):
    observed = [member.observe(rig.now_s, record) for record in rig.records]
    rig.records[:] = [rig.state]
    return [report for report in observed if report]


# TESTS


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("hero", ramp("last", asking=True, queue_veh=50, occupancy_pct=20)),
        ("bottleneck", ramp("last", asking=True, occupancy_pct=20)),
        ("lp", RampPlan(rate_vph=300, why="The corridor is full.")),
    ],
)
@pytest.mark.parametrize("heard_s", [0.1, 7.4, 7.6, 29.9])
def test_a_ramp_that_hears_no_more_is_on_its_own_within_three_periods(method, message, heard_s):
    site = site_in(method)
    rig, member = Rig(site).set("queue", 5, flow_vph=480), Member(site)
    member.hear(heard_s, message)
    reasons = []
    while rig.now_s + 30 <= heard_s + 90:
        reports_of(member, rig.run(30))
        rig.meter.advise(rig.now_s, member.advice(rig.now_s))
        reasons.append(rig.step().state.reason)
    assert reasons[0] == "coordination"
    assert reasons[-1] != "coordination"
    assert member.silent(rig.now_s) in (["last"], ["the coordinator"])


def test_a_ramp_reports_once_a_period_and_withdraws_under_an_operator_s_lock():
    site = site_in("hero")
    rig, member = Rig(site), Member(site)
    assert [report.available for report in reports_of(member, rig.run(60))] == [True, True]
    rig.command("fixed_rate", rate_vph=500)
    assert [report.available for report in reports_of(member, rig.run(30))] == [False]
    member.hear(rig.now_s, ramp("last", asking=True, queue_veh=50))
    assert member.advice(rig.now_s) is None


def test_a_quiet_ramp_offers_only_the_storage_that_its_wait_limit_leaves():
    site = bench_site("queue.max_wait_s=200", "coordination={method='hero', ramps=['bench', 'b']}")
    rig = Rig(site).set("queue", 3, flow_vph=360).run(30)
    assert reports_of(Member(site), rig)[0].storage_veh == pytest.approx(20)


def test_a_site_outside_the_corridor_is_not_heard():
    site = site_in("hero")
    rig, member = Rig(site), Member(site)
    reports_of(member, rig.run(30))
    member.hear(30, ramp("stranger", asking=True, queue_veh=50))
    assert member.advice(30) is None


def test_two_simulated_ramps_with_one_id_are_refused():
    with pytest.raises(InputError, match="same site"):
        Corridor([site_in("hero"), site_in("hero")])


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("{method='hero'}", "needs ramps"),
        ("{method='hero', ramps=['bench', 'bench']}", "twice"),
        ("{method='hero', ramps=['a', 'b']}", "lacks this site"),
        ("{on_queue_pct=10, off_queue_pct=10}", "must be under"),
    ],
)
def test_a_table_that_cannot_work_is_refused(table, complaint):
    with pytest.raises(InputError, match=complaint):
        bench_site(f"coordination={table}")
