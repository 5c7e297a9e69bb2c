import pytest

from controller.commands.command import CorridorRequest
from simulator.closed_loop.run import simulate
from simulator.scenario import load_scenario
from support.rig import Rig
from support.sites import bench_site


@pytest.mark.parametrize(("reads", "mode"), [((1, 120), "dark"), ((10, 1440), "metering")])
def test_a_request_from_the_corridor_lights_a_meter_only_on_a_busy_road(reads, mode):
    rig = Rig(bench_site("control.activation=traffic")).set("", *reads)
    for _ in range(6):
        rig.meter.advise(rig.run(30).now_s, CorridorRequest(300, "Hold."))
    assert rig.step().state.mode == mode


def watching(*settings):
    """Under `auto`, on a busy road whose merge has never broken down."""
    site = bench_site("control.law=auto", "control.activation=traffic", *settings)
    return Rig(site).set("", 10, 1440).set("queue", 3, 360).run(60)


def asked(rig, periods=4):
    for _ in range(periods):
        rig.meter.advise(rig.run(30).now_s, CorridorRequest(300, "Hold."))
    return rig.step()


def test_a_meter_with_no_cause_of_its_own_is_lent_and_flushes_before_it_goes_dark():
    rig = watching()
    assert (rig.state.reason, rig.state.can_hold) == ("law_off", True)
    assert (asked(rig).state.reason, rig.state.rate_vph) == ("coordination", 300)
    assert (rig.run(90).state.mode, rig.state.reason) == ("flushing", "flush")
    assert (rig.run(300).state.mode, rig.state.reason) == ("dark", "law_off")


@pytest.mark.parametrize(
    "setting",
    ["control.law=none", "control.switching.schedule=[{start=06:00:00, end=07:00:00}]"],
)
def test_a_meter_with_no_law_or_out_of_its_hours_is_not_lent(setting):
    rig = asked(watching(setting))
    assert (rig.lamp_log, rig.state.can_hold) == ([], False)


def test_a_meter_on_a_quiet_or_unseen_road_is_not_lent():
    assert asked(watching().set("", 1, 120).run(120)).lamp_log == []
    blind = watching()
    blind.silent = {name for name in blind.site.detectors if name.startswith(("up", "down"))}
    assert (asked(blind.run(60)).lamp_log, blind.state.can_hold) == ([], False)


def test_a_corridor_with_no_set_point_stays_dark_at_night():
    night = ["duration_s=1800", "demand={flow_vph=300}", "site.coordination.method=hero"]
    night += ["site.queue.max_wait_s=120", "site.control.law=demand_capacity"]
    night += ["site.control.demand_capacity={capacity_vph=6000}"]
    night += [f"ramps.{ramp}.demand={{flow_vph=40}}" for ramp in range(5)]
    run = simulate(load_scenario("corridor", night), seed=1)
    assert [meter.lit_s for meter in run.meters.values()] == [0] * 5
