"""Single decisions on which lane goes next. A turn and its minimum red take 4 s, and a slot 3 s."""

from types import SimpleNamespace

import pytest

from controller.signal.timing import timing_for
from controller.signal.turns import Group, Turns
from support.sites import FULL_CYCLE, bench_site, loop, ramp

PLAIN = bench_site(*ramp(3, pattern="in_turn")).signal
PRIORITY = bench_site(
    *ramp(3, priority=[2], pattern="in_turn"), loop("call", "demand", 7, 3)
).signal


def turns(signal, called, rate_vph=1200, passed=lambda _: None):
    """As they stand when the first red began at 99 s, so that a slot of 3 s is due at 100 s."""

    def is_called(lane, now_s):
        return now_s >= 0 and lane in called

    made = Turns(SimpleNamespace(is_called=is_called, is_waiting=is_called, passed=passed))
    made.signal, made.timing = signal, timing_for(signal, rate_vph)
    made.restart(99)
    return made


def groups(signal, *reds_s):
    return [
        Group((lane,), signal.lanes[lane].kind == "priority", earliest_s=soonest, latest_s=latest)
        for lane, (soonest, latest) in enumerate(reds_s)
    ]


@pytest.mark.parametrize(
    ("signal", "now_s", "called", "reds_s", "start_s", "lane"),
    [
        (PLAIN, 99, {0, 1, 2}, [(0, 120), (0, 110), (0, 130)], 100, 1),
        (PLAIN, 100, {0, 1, 2}, [(102, 110), (103, 120), (104, 130)], 102, 0),
        (PLAIN, 90, {0, 1, 2}, [(0, 100), (0, 102), (0, 110)], 98, 0),
        (PLAIN, 90, {0, 1, 2}, [(0, 100), (0, 103), (0, 105)], 97, 0),
        # Lanes with no call are passed for as long as they can all still be served.
        (PLAIN, 100, set(), [(0, 110), (0, 120), (0, 130)], 110, 0),
        (PLAIN, 100, set(), [(102, 110), (0, 120), (0, 130)], 102, 0),
        (PLAIN, 100, {1}, [(0, 104), (0, 108), (0, 110)], 0, 1),
        (PLAIN, 100, {2}, [(0, 104), (0, 108), (0, 130)], 0, 2),
        (PLAIN, 100, {2}, [(0, 104), (0, 107.5), (0, 130)], 103.5, 0),
        (PLAIN, 100, {1}, [(0, 103.5), (0, 120), (0, 130)], 103.5, 0),
        (PLAIN, 100, {1}, [(0, 110), (102, 120), (0, 130)], 102, 1),
        (PLAIN, 100, {1}, [(0, 104), (105, 120), (0, 130)], 104, 1),
        (PLAIN, 100, {1}, [(0, 104), (101, 104), (0, 130)], 100, 0),
        # With one other lane in red, an empty lane still goes between two slots.
        (PRIORITY, 99, {1}, [(0, 103), (0, 130)], 0, 0),
        # A priority vehicle takes the next slot, if its red and the other lanes' allow.
        (PRIORITY, 100, {0, 1, 2}, [(0, 104), (0, 108), (100, 130)], 100, 2),
        (PRIORITY, 100, {0, 1, 2}, [(0, 104), (0, 108), (100, 110)], 100, 2),
        (PRIORITY, 99, {0, 1, 2}, [(0, 104), (0, 108), (0, 130)], 100, 0),
        (PRIORITY, 100, {0, 1, 2}, [(0, 104), (0, 108), (101, 130)], 0, 0),
        (PRIORITY, 100, {0, 1, 2}, [(0, 104), (0, 107), (0, 130)], 0, 0),
        (PRIORITY, 100, {0, 1}, [(0, 104), (0, 108), (0, 130)], 0, 0),
        # An empty lane goes at once if it could not wait through the next slot.
        (PRIORITY, 98, {0, 1}, [(0, 120), (0, 130), (97, 103)], 97, 2),
        (PRIORITY, 98, {0, 1}, [(0, 120), (0, 130), (97, 104)], 100, 2),
        (PRIORITY, 98, {0, 1}, [(101, 120), (0, 130), (97, 104)], 97, 2),
        (PRIORITY, 101, {0, 1}, [(0, 120), (0, 130), (97, 104)], 97, 2),
        (PRIORITY, 98, {0, 1, 2}, [(0, 120), (0, 130), (97, 103)], 100, 2),
        (PRIORITY, 98, {0, 1}, [(0, 107), (0, 109), (97, 104)], 100, 2),
        (PLAIN, 98, {0, 1}, [(0, 120), (0, 130), (97, 103)], 100, 2),
    ],
)
def test_the_next_turn(signal, now_s, called, reds_s, start_s, lane):
    chosen_s, group = turns(signal, called).choose(now_s, groups(signal, *reds_s))
    assert (chosen_s, group.lanes) == (start_s, (lane,))


@pytest.mark.parametrize(
    ("signal", "began_s", "called", "next_s", "greens"),
    [
        (PLAIN, 101, set(), 104, 1),
        (PRIORITY, 101, {0}, 103, 1),
        (PRIORITY, 120, {0}, 119, 1),  # makes up 4 s at the most
        (PRIORITY, 99, {0}, 103, 1),
        (PRIORITY, 80, {0}, 92, 1),  # gives back three slots at the most
        (PRIORITY, 90, set(), 100, 0),
    ],
)
def test_only_a_ramp_with_priority_makes_up_for_a_turn_off_its_slot(
    signal, began_s, called, next_s, greens
):
    made, red = turns(signal, called), groups(signal, (0, 200))
    made.begin(began_s, red[0])
    due_s = made.choose(0, red)[0]
    assert (due_s, made.greens) == (next_s, greens)


@pytest.mark.parametrize(("vehicles", "next_s"), [(0, 103), (1, 106)])
def test_a_vehicle_that_takes_an_uncalled_green_uses_a_slot(vehicles, next_s):
    counts = [5, 5, 5]
    made = turns(PRIORITY, {0}, passed=counts.__getitem__)
    general, _, priority = groups(PRIORITY, (0, 200), (0, 200), (0, 200))
    made.begin(98, priority)
    counts[2] += vehicles
    made.begin(100, general)
    assert (made.choose(0, [general])[0], made.greens) == (next_s, 1 + vehicles)


def test_each_uncalled_green_is_charged_once_and_three_slots_are_owed_at_the_most():
    counts = [0, 0, 0]
    made = turns(PRIORITY, set(), passed=counts.__getitem__)
    lanes = groups(PRIORITY, (0, 200), (0, 200), (0, 200))
    due_s = []
    for began_s, lane, passing in ((97, 0, ()), (98, 1, ()), (99, 2, (0, 1)), (100, 2, (0, 2))):
        for each in passing:
            counts[each] += 1
        made.begin(began_s, lanes[lane])
        due_s.append(made.choose(0, lanes[:1])[0])
    assert (due_s, made.greens) == ([100, 100, 106, 109], 3)
    counts[2] += 1
    made.begin(90, lanes[0])
    assert made.choose(0, lanes[:1])[0] == 102


def test_an_uncalled_green_is_forgotten_at_its_lanes_next_turn_or_a_failed_loop():
    counts, called = [0, 0, 0], set()
    made = turns(PRIORITY, called, passed=counts.__getitem__)
    lanes = groups(PRIORITY, (0, 200), (0, 200), (0, 200))
    made.begin(98, lanes[1])
    made.begin(99, lanes[2])
    called.update((0, 2))
    counts[1] = None
    made.begin(100, lanes[2])
    counts[2] += 1
    made.begin(103, lanes[0])
    assert made.greens == 2


def test_vehicles_that_passed_while_the_ramp_ran_free_are_not_charged():
    counts = [0, 0, 0]
    made = turns(PRIORITY, {0}, passed=counts.__getitem__)
    general, _, priority = groups(PRIORITY, (0, 200), (0, 200), (0, 200))
    made.begin(98, priority)
    counts[2] += 1
    made.restart(150)
    made.begin(151, general)
    assert made.greens == 1


def test_greens_are_counted_lane_by_lane():
    made = turns(PLAIN, set())
    for began_s in (100, 110):
        made.begin(began_s, Group((0, 1, 2), has_priority=False))
    assert made.greens == 6


@pytest.mark.parametrize(
    ("now_s", "latest_s", "start_s"),
    [(123, 164, 124), (124, 164, 164), (124, 163, 124), (164, 170, 124), (100, 110, 110)],
)
def test_a_full_cycle_is_skipped_only_when_due_and_if_the_next_fits(now_s, latest_s, start_s):
    signal = bench_site(*FULL_CYCLE).signal
    made, red = turns(signal, set(), rate_vph=200), groups(signal, (0, latest_s))
    assert made.choose(now_s, red)[0] == start_s
