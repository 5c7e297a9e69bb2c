import pytest

from controller.coordination import bottleneck, hero
from controller.coordination.member import Member
from controller.coordination.messages import RampPlan
from controller.errors import InputError
from controller.reporting.memory import Memory
from controller.site.coordination import Coordination
from simulator.closed_loop.corridor import Corridor
from support.reports import ramp
from support.rig import Rig
from support.sites import bench_site

SETTINGS = Coordination()


def rates(method, ramps):
    asked = (min(method.requests(SETTINGS, ramps, own), default=None) for own in ramps)
    return [advice and round(advice.rate_vph) for advice in asked]


def site_in(method, site_id="bench", ramps="['bench', 'last']"):
    return bench_site(f"site.id={site_id}", f"coordination={{method='{method}', ramps={ramps}}}")


def reports_of(member, rig):
    observed = [member.observe(rig.now_s, record) for record in rig.records]
    rig.records[:] = [rig.state]
    return [report for report in observed if report]


@pytest.mark.parametrize(
    ("asking", "queue_veh", "occupancy_pct", "upstream_veh", "asks"),
    [
        (False, 15, 14, 0, True),
        (False, 14, 14, 0, False),
        (False, 40, 13, 0, False),
        (True, 8, 11, 0, True),
        (True, 7, 11, 0, False),
        (True, 0, 11, 8, True),
        (True, 40, 10, 0, False),
    ],
)
def test_hero_starts_on_a_queue_at_a_full_merge_and_lasts_until_the_queues_are_gone(
    asking, queue_veh, occupancy_pct, upstream_veh, asks
):
    last = ramp("b", asking=asking, queue_veh=queue_veh, occupancy_pct=occupancy_pct)
    assert hero.asks(SETTINGS, [ramp("a", queue_veh=upstream_veh), last], 1) is asks


@pytest.mark.parametrize(
    ("master", "rates_vph"),
    [
        ({"queue_veh": 12}, [None, 600 - 6 * 30, None]),
        ({"queue_veh": 30}, [600 - 10 * 30, 600 - 10 * 30, None]),
        ({"queue_veh": 30, "reach": 1}, [None, 600 - 15 * 30, None]),
    ],
)
def test_hero_enlists_ramps_one_after_another_and_shares_the_queue(master, rates_vph):
    assert rates(hero, [ramp("a"), ramp("b"), ramp("c", asking=True, **master)]) == rates_vph


def test_a_ramp_that_cannot_hold_vehicles_is_passed_over():
    ramps = [ramp("a"), ramp("b", available=False), ramp("c", asking=True, queue_veh=12)]
    assert rates(hero, ramps) == [420, None, None]


@pytest.mark.parametrize(
    ("asking", "occupancy_pct", "upstream_veh", "asks"),
    [
        (False, 15.5, 0, True),
        (False, 15, 30, False),
        (True, 12, 0, True),
        (True, 11, 0, False),
        (True, 11, 30, True),
        (True, 6, 30, False),
    ],
)
def test_a_bottleneck_lasts_until_the_queues_upstream_are_gone(
    asking, occupancy_pct, upstream_veh, asks
):
    ramps = [
        ramp("a", queue_veh=upstream_veh),
        ramp("b", asking=asking, occupancy_pct=occupancy_pct),
    ]
    assert bottleneck.asks(SETTINGS, ramps, 1) is asks


def test_a_bottlenecks_excess_is_cut_by_the_room_left_and_not_from_a_full_ramp():
    # 2 points over 90% of the set point are 280 veh/h, and 10 queued vehicles 200 more.
    last = ramp("c", asking=True, occupancy_pct=17.3, queue_veh=10)
    assert rates(bottleneck, [ramp("a"), ramp("b", queue_veh=20), last]) == [400, 480, None]
    assert rates(bottleneck, [ramp("a"), ramp("b", queue_veh=50), last]) == [336, 600, None]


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


@pytest.mark.parametrize(
    ("stated", "told"), [("", (6480, 900)), (", capacity_vph=6e3", (6e3, None))]
)
def test_a_ramp_reports_the_capacity_that_it_has_learned_unless_its_file_states_one(stated, told):
    site = bench_site(
        "control.law=auto", f"coordination={{method='lp', ramps=['bench', 'b']{stated}}}"
    )
    learned = {"version": 2, "capacity_vph": 6480, "days": [{"congested_s": 900}]}
    (report,) = reports_of(Member(site), Rig(site, Memory(learned={"auto": learned})).run(30))
    assert (report.capacity_vph, report.congested_s) == told


def test_a_quiet_ramp_offers_only_the_storage_that_its_wait_limit_leaves():
    site = bench_site("queue.max_wait_s=200", "coordination={method='hero', ramps=['bench', 'b']}")
    rig = Rig(site).set("queue", 3, flow_vph=360).run(30)
    assert reports_of(Member(site), rig)[0].storage_veh == pytest.approx(0.7 * 20)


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
