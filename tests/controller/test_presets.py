"""Each country's sequence, the signs and the police switch, and the heads that are refused."""

import re

import pytest

from controller.detection.readings import CardReading, LoopReading
from controller.errors import InputError
from controller.files.tomlfile import apply_settings, read_toml
from controller.site.file import parse_site
from controller.site.wiring.cabinet import POLICE_INPUT
from support.rig import Rig
from support.sites import BENCH_TOML, FULL_CYCLE, TWO_SECTIONS, bench_site, loop, ramp

FLASHING = "flashing_yellow"
POLICE = 'signal.police_switch={device="card", channel=20}'


def metering(*settings, sequence="us"):
    """At 300 veh/h, with every timing at the preset's default."""
    data = read_toml(BENCH_TOML)
    data["signal"] = {"device": "head"} | (
        {} if sequence in ("uk", "australia") else {"yellow_s": 1}
    )
    chosen = (*ramp(1, sequence=sequence, rates_vph=(240, 300)), "control.law=fixed_time")
    return Rig(parse_site(apply_settings(data, (*chosen, *settings)), BENCH_TOML))


@pytest.mark.parametrize(
    ("sequence", "start", "cycle", "stop"),
    [
        (
            "australia",
            [(FLASHING, 10), ("yellow", 4)],
            [("red", 10), ("green", 1.3), ("yellow", 0.7)],
            [(FLASHING, 10)],
        ),
        (
            "uk",
            [("green", 8), ("yellow", 3)],
            [("red", 5.7), ("red_amber", 2), ("green", 1.3), ("yellow", 3)],
            [("red_amber", 2), ("green", 8)],
        ),
        (
            "france",
            [(FLASHING, 8), ("yellow", 5)],
            [("red", 9.7), (FLASHING, 1.3), ("yellow", 1)],
            [(FLASHING, 8)],
        ),
    ],
)
def test_a_preset_starts_cycles_and_stops_as_its_country_does(sequence, start, cycle, stop):
    shown = [("dark", 5), *start, *cycle, *cycle]
    rig = metering(sequence=sequence).run(sum(seconds for _, seconds in shown) + 0.1)
    rig.meter.shut_down()
    assert rig.step().run(20).intervals() == [*shown, ("red", 2), *stop]


def test_australias_first_red_lasts_six_seconds_at_any_rate():
    fast = ramp(1, sequence="australia", rates_vph=(240, 900))
    rig = metering(*fast, sequence="australia").run(30)
    assert [seconds for aspect, seconds in rig.intervals() if aspect == "red"] == [6, 2]


def test_a_full_cycle_takes_the_red_with_amber_out_of_the_red():
    rates = ("control.max_rate_vph=1485", "control.fixed_time.rate_vph=900")
    rig = metering(*FULL_CYCLE, *rates, sequence="uk").run(60)
    assert rig.intervals()[3:7] == [("red", 15), ("red_amber", 2), ("green", 20), ("yellow", 3)]


def test_a_site_may_rest_in_flashing_yellow_by_a_table_of_its_own():
    rig = metering(f'signal.tables.rest=["{FLASHING}"]').run(19)
    rig.command("rest_in_green")
    rig.run(31).command("resume")
    assert rig.run(6).intervals(since_s=18) == [("red", 2), (FLASHING, 30), ("yellow", 5)]


def test_each_sign_comes_on_its_lead_time_before_the_first_lamp_and_stays_until_dark():
    rig = metering("signal.signs=[{coil=13, lead_s=20}, {coil=14, lead_s=2}]")
    lit = {}
    while rig.now_s < 60:
        lit.setdefault(rig.site.signal.lit_coils(rig.last.lamps, rig.meter.signs), rig.now_s)
        if rig.now_s == 21:
            rig.meter.shut_down()
        rig.run(1)
    assert [(at_s, sorted(coils)) for coils, at_s in lit.items()] == [
        (0, [13]),
        (15, [12, 13]),
        (18, [12, 13, 14]),
        (20, [2, 12, 13, 14]),
        (36, []),
    ]


def turn_police_switch(rig, on):
    for at_s in (rig.now_s - 1, rig.now_s):
        rig.meter.read(at_s, "card", CardReading(None, {POLICE_INPUT: LoopReading(0, 0, on)}))


@pytest.mark.parametrize(("action", "aspect"), [("dark", "dark"), ("rest", "green")])
def test_the_police_switch_outranks_a_command_and_ends_metering_lawfully(action, aspect):
    rig = metering(POLICE, f"signal.police_switch.action={action}").run(19)
    turn_police_switch(rig, on=True)
    rig.command("fixed_rate", rate_vph=300)
    assert (rig.run(60).last.lamps.lanes, rig.state.reason) == ((aspect,), "police")
    assert rig.intervals()[3] == ("red", 2)
    turn_police_switch(rig, on=False)
    assert rig.step().run(30).state.mode == "metering"


def test_a_fault_outranks_the_police_switch():
    rig = metering(POLICE, "signal.police_switch.action=rest")
    turn_police_switch(rig, on=True)
    rig.run(30).meter.latch("A lamp is dead.")
    assert (rig.step().last.lamps.lanes, rig.state.reason) == (("dark",), "latched")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (['signal.tables.cycle=["green", "red"]'], 'safe. Use ["green", "yellow", "red"] or'),
        (['signal.tables.startup=["red"]'], "signal.tables.startup = "),
        (["signal.tables.rest=[]"], "signal.tables.rest = "),
        (['signal.tables.shutdown=["dark"]'], "signal.tables.shutdown = "),
        (["signal.sequence=uk", 'signal.tables.rest=["green"]'], 'Use ["red_amber", "green"] or'),
        (["signal.sequence=brazil"], "signal.sequence = "),
        (["signal.sequence=france"], "signal.lanes.0.flashing_coil is missing"),
        (["signal.sequence=australia", "signal.flashing=flasher"], "flashing_coil is missing"),
        ([*TWO_SECTIONS, "signal.sequence=australia"], "flashing_coil is missing"),
        ([*TWO_SECTIONS, "signal.sequence=uk"], "signal.lanes.0.yellow_coil is missing"),
        ([*ramp(1, sequence="france"), "signal.sequence=us"], "lanes.0.green_coil is missing"),
        ([*ramp(1, sequence="france"), "signal.min_green_s=0.8"], "under one flash"),
        ([*ramp(4), "signal.max_red_s=14"], "Use 14.05 or more"),
        (["signal.startup_red_s=16"], "max_red_s = 15 is under startup_red_s"),
        (ramp(3, pattern="in_turn", rates_vph=(240, 700)), "Use 1800 or less"),
        ([*ramp(3, rates_vph=(240, 900)), "signal.offset_s=1.5"], "Use 2400 or less"),
        ([*ramp(3), "signal.offset_s=2.5"], "signal.offset_s = 2.5 is longer than"),
        ([*ramp(2, pattern="offset"), *FULL_CYCLE], 'pattern = "offset" is for'),
        (ramp(2, priority=[1], pattern="together"), "cannot be served sooner"),
        (ramp(2, priority=[0, 1]), "has no general lane"),
        (ramp(2, priority=[1]), 'role = "demand" and lane = 2'),
        ([*ramp(3), loop("q", "queue", 9, lane=4)], "has 3 lanes. Use 1 to 3"),
        ([loop("hov", "bypass", 9)], "signal.bypass_lanes is 0"),
        (["signal.signs=[{coil=0}]"], "signal.signs.0.coil = 0 is already"),
        (["signal.monitor_coil=16"], "signal.monitor_coil = 16 is not on"),
        ([POLICE, "signal.police_switch.channel=0"], "police_switch.channel = 0 is not a free"),
        ([POLICE, "signal.police_switch.channel=24"], "police_switch.channel = 24 is not a free"),
        ([POLICE, "signal.police_switch.device=head"], "has no present bits"),
        ([POLICE, "signal.police_switch.device=crad"], "Did you mean card?"),
    ],
)  # fmt: skip
def test_a_head_that_cannot_be_shown_safe_is_refused_with_the_key_and_the_fix(settings, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        bench_site(*settings)


@pytest.mark.parametrize(
    ("head", "change"), [(ramp(1), "signal.sequence=australia"), (ramp(3), "signal.yellow_s=0.8")]
)
def test_a_reload_cannot_change_the_sequence_or_turns_that_are_already_planned(head, change):
    with pytest.raises(InputError, match=f"{change.partition('=')[0]} cannot change"):
        Rig(bench_site(*head)).meter.reconfigure(bench_site(*head, change))
