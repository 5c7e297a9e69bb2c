from math import inf

import pytest

from controller.signal import phases
from controller.signal.guard import Guard, UnlawfulError
from controller.signal.lamps import Aspect, Lamps
from support.rig import Rig
from support.sites import TWO_LANES, TWO_SECTIONS, bench_site, ramp

ASPECTS = dict(zip("drygfa", Aspect, strict=True))
STARTED = "0:d 5:g 13:y 18:r"
FIRST_RED = "0:d 5:f 13:y 18:r"
TWO = "0:dd 5:gg 13:yy 18:rr"
THREE = "0:ddd 5:ggg 13:yyy 18:rrr"
AUSTRALIA, UK = ramp(1, sequence="australia"), ramp(1, sequence="uk")
IN_TURN, TOGETHER, OFFSET = (ramp(3, pattern=name) for name in ("in_turn", "together", "offset"))
SIGN = ("signal.signs=[{coil=9, lead_s=20}]",)
RESTS_FLASHING = ('signal.tables.rest=["flashing_yellow"]',)
STOPS_FLASHING = ('signal.tables.shutdown=["flashing_yellow", "dark"]',)


def play(script, *settings):
    """Each word is a time and a letter for each lane; `!` is no beacon, and `+` a sign."""
    signal = bench_site(*settings).signal
    guard = Guard(signal)
    outputs = [word.split(":") for word in script.split()]
    for (at, shown), (until, _) in zip(outputs, [*outputs[1:], outputs[-1]], strict=True):
        lamps = Lamps(tuple(ASPECTS[letter] for letter in shown.rstrip("!+")), "!" not in shown)
        guard.check(float(at), lamps, float(until), signal, ("+" in shown,) * len(signal.signs))


@pytest.mark.parametrize(
    ("lawful", "unlawful", "complaint", "settings"),
    [
        ("0:d 5:g", "0:d 4.9:g", "dark too soon", ()),
        ("0:d 5:g", "0:d! 5:g", "dark too soon", ()),
        ("0:d 5:g", "0:d 3:d! 4:d 5:g", "dark too soon", ()),
        ("0:d 5:g", "0:d 5:r", "dark to red", ()),
        ("0:d 5:g", "0:d 5:g!", "without the beacon", ()),
        ("0:d 5:g 13:y", "0:d 5:g 12.9:y", "green too soon", ()),
        ("0:d 5:g 13:y", "0:d 5:g 13:r", "lane 1 would go from green to red", ()),
        ("0:d 5:g 13:r", "0:d 5:g 13:y", "green to yellow", TWO_SECTIONS),
        (STARTED, "0:d 5:g 13:y 17.9:r", "lane 1 would end its yellow too soon", ()),
        (STARTED, "0:d 5:g 13:y 18:g", "yellow to green", ()),
        (f"{STARTED} 20:g", f"{STARTED} 19.9:g", "red too soon", ()),
        (f"{STARTED} 33:g", f"{STARTED} 33.1:g", "outlast max_red_s", ()),
        (f"{STARTED} 20:g 28:d!", f"{STARTED} 20:d!", "red to dark", ()),
        (f"{STARTED} 20:g 21.3:y", f"{STARTED} 20:g 21.2:y", "green too soon", ()),
        (f"{STARTED} 20:g 22:y 22.7:r", f"{STARTED} 20:g 22:y 22.6:r", "yellow too soon", ()),
        (f"{STARTED} 20:g 28:d!", f"{STARTED} 20:g 27.9:d!", "green too soon", ()),
        ("0:d 5:g 13:d 18:g", "0:d 5:g 13:d 17.9:g", "dark too soon", ()),
        ("0:d!+ 15:d+ 20:g+", "0:d!+ 14:d+ 19.9:g+", "dark too soon", SIGN),
        ("0:d 1:d+ 21:g+", "0:d 1:d+ 20.9:g+", "dark too soon", SIGN),
        ("0:d+ 20:g+", "0:d+ 20:g+ 21:g", "beacon or a sign", SIGN),
        ("0:d 5:f", "0:d 5:g", "dark to green", AUSTRALIA),
        ("0:d 5:f 13:y 18:r 24:g", "0:d 5:f 13:y 18:r 23.9:g", "red too soon", AUSTRALIA),
        ("0:d 5:f 13:y 18:r 24:f 32:d", "0:d 5:f 13:y 18:r 24:g 32:d", "green to dark", AUSTRALIA),
        (f"{STARTED} 20:a 22:g", f"{STARTED} 20:g", "red to green", UK),
        (f"{STARTED} 20:a 22:g", f"{STARTED} 20:a 21.9:g", "red_amber too soon", UK),
        ("0:d 5:g 13:f 21:g 29:d", "0:d 5:g 13:f 21:d", "flashing_yellow to dark", RESTS_FLASHING),
        ("0:d 5:g 13:f 21:y 26:r 28:f", "0:d 5:f", "dark to flashing_yellow", RESTS_FLASHING),
        ("0:d 5:g 13:f 21:d", "0:d 5:g 13:f 21:y", "flashing_yellow to yellow", STOPS_FLASHING),
        (f"{THREE} 20:grr 22:yrr 23:rgr", f"{THREE} 20:grr 22:ygr", "nor in turn", IN_TURN),
        (f"{THREE} 20:ggg 28:yyy", f"{THREE} 20:ggg 27.9:yyy", "green too soon", IN_TURN),
        (f"{THREE} 20:ggg 22:yyy", f"{THREE} 20:grr", "nor in turn", TOGETHER),
        (f"{THREE} 20:grr 21:ggr", f"{THREE} 20:grr 20.9:ggr", "within offset_s", OFFSET),
        (f"{THREE} 20:grr 21:ggr 22:ggg 22:ygg", f"{THREE} 20:ggr", "within offset_s", OFFSET),
        (f"{THREE} 20:ggg 28:yyy", f"{THREE} 20:ggg 28:ygg", "nor in turn", OFFSET),
        ("0:d 5:g 13:d 18:g 99:y", "0:d 5:g 13:d 18:g 20:y", "green too soon", ()),
        (f"{STARTED} 20:g 28:d 33:g 41:y", f"{STARTED} 20:g 28:d 33:g 35:y", "green too soon", ()),
        (f"{FIRST_RED} 24:g 26:y 27:r 29:g", f"{FIRST_RED} 20:g", "red too soon", AUSTRALIA),
        (f"{TWO} 20:gg 28:yy", f"{TWO} 20:gg 22:yy", "green too soon", TWO_LANES),
        ("0:dd 5:gg", "0:dd 5:gd", "neither together nor in turn", TWO_LANES),
        (
            "0:dd 5:gg 13:yy 18:rr 20:gr 22:yr 23:rg",
            "0:dd 5:gg 13:yy 18:rr 20:gr 22:yg",
            "neither together nor in turn",
            TWO_LANES,
        ),
        (
            "0:dd 5:gg 13:yy 18:rr 20:gg 28:dd!",
            "0:dd 5:gg 13:yy 18:rr 20:gr 28:dr",
            "dark on its own",
            TWO_LANES,
        ),
    ],
)
def test_the_guard_passes_the_lawful_and_refuses_its_twin(lawful, unlawful, complaint, settings):
    play(lawful, *settings)
    with pytest.raises(UnlawfulError, match=complaint):
        play(unlawful, *settings)


@pytest.mark.parametrize("is_reported", [True, False])
def test_time_lost_to_a_slow_head_or_computer_is_added_to_the_maximum_red(is_reported):
    signal = bench_site().signal
    guard, red = Guard(signal), Lamps((Aspect.RED,), beacon=True)
    for at_s, letter, until_s in ((0, "d", 5), (5, "g", 13), (13, "y", 18), (18, "r", 20)):
        guard.check(at_s, Lamps((ASPECTS[letter],), beacon=True), until_s, signal)
    if is_reported:
        guard.excuse(1)
    guard.check(20 if is_reported else 21, red, 34, signal)
    with pytest.raises(UnlawfulError, match="outlast"):
        guard.check(22, red, 34.1, signal)


def test_a_change_that_it_has_passed_before_is_held_to_new_settings():
    old, new = bench_site("signal.min_red_s=1.5").signal, bench_site().signal
    guard = Guard(old)

    def show(script, signal):
        for at, letter in (word.split(":") for word in script.split()):
            guard.check(float(at), Lamps((ASPECTS[letter],), beacon=True), float(at), signal)

    show(f"{STARTED} 20:g 22:y 23:r", old)
    show("25:g 27:y 28:r", new)
    with pytest.raises(UnlawfulError, match="red too soon"):
        show("29.9:g", new)


@pytest.mark.parametrize(("lanes", "signs"), [(2, ()), (1, (True,))])
def test_an_output_for_another_head_is_an_error(lanes, signs):
    signal = bench_site().signal
    with pytest.raises(ValueError, match="zip"):
        Guard(signal).check(0, Lamps((Aspect.DARK,) * lanes, beacon=True), 5, signal, signs)


def test_a_dark_head_may_stay_so_for_ever():
    signal = bench_site().signal
    Guard(signal).check(0, Lamps.dark(1), inf, signal)


def test_a_fault_in_the_sequence_never_reaches_the_head(monkeypatch):
    skips_yellow = dict.fromkeys(phases.Request, phases.Phase.RED)
    monkeypatch.setitem(phases.NEXT, phases.Phase.GREEN, skips_yellow)
    rig = Rig(bench_site()).run(120)
    assert rig.intervals()[-1] == ("green", 1.3)
    assert rig.last.lamps == (("dark",), False)
    assert (rig.state.reason, rig.alarms) == ("latched", {"latched"})
    assert "green to red" in rig.state.why
