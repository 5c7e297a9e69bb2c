"""Hidas's merges, for every driver who must leave a lane: free, cooperative or forced."""

from math import sqrt

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import (
    firm_braking_mps2,
    gap_m,
    hold_to,
    leaves_before,
)
from simulator.traffic.kernel.driving.gaps import is_easy, is_enough, least_gap_m, move_over
from simulator.traffic.kernel.order import cell_at, first_behind, vehicle_at
from simulator.traffic.kernel.state import (
    COOPERATIVE,
    FORCED,
    FREE,
    MAINLINE,
    Rules,
    Track,
    Vehicle,
    World,
)

_GAPS_TRIED = 3
_SIGNAL_S = 2.0  # between two moves of one vehicle
_PASSING_MPS, _PASSING_S = 1.5, 6.0
_SPARE_M = 1.0  # a yielding driver leaves this much more than the minimum gap


@inlined
def _is_desperate(rules: Rules, vehicle: Vehicle, remaining_m: float) -> bool:
    by_time_m = 0.0 if rules.sousa else rules.forced_s * vehicle.speed_mps
    return bool(remaining_m < max(rules.forced_m, by_time_m))


@inlined
def _will_cooperate(rules: Rules, follower: Vehicle, vehicle: Vehicle) -> bool:
    """Giving up D_v at deceleration b, for D_v / b seconds, would leave the minimum gap."""
    given_mps = min(rules.yield_mps, follower.speed_mps)
    easing_s = given_mps / rules.yield_braking_mps2
    gained_m = (vehicle.speed_mps - follower.speed_mps + given_mps / 2) * easing_s
    needed_m = least_gap_m(rules, follower.speed_mps - given_mps, vehicle.speed_mps)
    # Hidas's minimum gap is linear in closing speed, and too short behind a very slow vehicle.
    closing_mps = max(follower.speed_mps - given_mps - vehicle.speed_mps, 0.0)
    needed_m += closing_mps * closing_mps / (2 * rules.yield_braking_mps2)
    return bool(follower.is_courteous and gap_m(follower, vehicle) + gained_m >= needed_m)


@inlined
def _can_be_forced(rules: Rules, follower: Vehicle, vehicle: Vehicle) -> bool:
    """The follower can come down to the vehicle's speed before the minimum gap is used up."""
    closing_mps = max(follower.speed_mps - vehicle.speed_mps, 0.0)
    used_m = closing_mps * closing_mps / (2 * firm_braking_mps2(rules, follower))
    return bool(gap_m(follower, vehicle) - used_m >= rules.least_gap_m)


@inlined
def _fall_behind(rules: Rules, follower: Vehicle, leader: Vehicle, braking_mps2: float) -> None:
    """Ease off, no harder than this, until there is room behind a vehicle in the next lane."""
    level_m = least_gap_m(rules, leader.speed_mps, leader.speed_mps)
    spare_m = gap_m(follower, leader) - level_m - _SPARE_M
    if spare_m > 0:
        shed_mps = braking_mps2 * rules.closing_s
        closing_mps = sqrt(shed_mps * shed_mps + 2 * braking_mps2 * spare_m) - shed_mps
    else:
        closing_mps = max(spare_m, -max(rules.yield_mps, _SPARE_M))
    eased_mps = follower.speed_mps - braking_mps2 * rules.step_s
    hold_to(follower, max(leader.speed_mps + closing_mps, eased_mps))


@inlined
def _line_up(rules: Rules, vehicle: Vehicle, leader: Vehicle, remaining_m: float) -> None:
    """Drop in behind the vehicle beside, unless well on the way past it with road to spare."""
    passing_mps = vehicle.speed_mps - leader.speed_mps
    has_road = remaining_m > max(_PASSING_S * vehicle.speed_mps, rules.forced_m)
    if has_road and passing_mps > _PASSING_MPS and gap_m(vehicle, leader) < 0:
        eased_mps = vehicle.speed_mps - rules.yield_braking_mps2 * rules.step_s
        hold_to(vehicle, max(leader.speed_mps + 2 * _PASSING_MPS, eased_mps))
    else:
        _fall_behind(rules, vehicle, leader, rules.yield_braking_mps2)


@inlined
def _ask_for_room(world: World, vehicle: Vehicle, place: int, back: int, desperate: bool) -> None:
    """Have the first of the next few followers who will, or who must, hold back."""
    rules = world.rules[0]
    for behind in range(place, min(place + _GAPS_TRIED, back)):
        follower = vehicle_at(world, behind)
        if is_easy(rules, follower, vehicle) and not desperate:
            return
        if _will_cooperate(rules, follower, vehicle):
            kind, braking_mps2 = COOPERATIVE, rules.yield_braking_mps2
        elif desperate and _can_be_forced(rules, follower, vehicle):
            kind, braking_mps2 = FORCED, firm_braking_mps2(rules, follower)
        else:
            continue
        _fall_behind(rules, follower, vehicle, braking_mps2)
        if follower.cap_mps < follower.speed_mps or not is_easy(rules, follower, vehicle):
            vehicle.helped = kind
        return


@inlined
def _may_cross(world: World, vehicle: Vehicle, beside: Track, now_s: float) -> bool:
    """The line may be crossed here, and the driver could stop before the other lane's end."""
    position_m = vehicle.position_m
    if position_m < world.tracks[vehicle.track].opens_m or now_s - vehicle.changed_s < _SIGNAL_S:
        return False
    stopping_m = vehicle.speed_mps**2 / (2 * firm_braking_mps2(world.rules[0], vehicle))
    stop_m = cell_at(world, beside, position_m).stop_m
    return bool(stopping_m <= stop_m - position_m) or leaves_before(vehicle, beside, stop_m)


@inlined
def _count(world: World, vehicle: Vehicle, target: int, kind: int) -> None:
    origin = world.tracks[vehicle.track].origin
    if origin == MAINLINE:
        world.tally[0].lane_changes += 1
    elif world.tracks[target].origin == MAINLINE:
        world.origins[origin].merges[kind] += 1


@compiled
def merge(world: World, own_place: int, target: int, remaining_m: float, now_s: float) -> None:
    """Move to the target track if the gap beside will do; if not, work towards one.

    In Sousa's variant only a ramp's first vehicle tries, from the nose on, and only while it is
    no faster than the leader beside it. It does not match its speed to the gap.
    """
    rules, vehicle, beside = world.rules[0], vehicle_at(world, own_place), world.tracks[target]
    track = world.tracks[vehicle.track]
    as_sousa = rules.sousa and track.origin != MAINLINE
    is_first = own_place == track.front + 1
    if as_sousa and not (is_first and vehicle.position_m >= track.opens_m):
        return
    place = first_behind(world, beside, vehicle.position_m)
    leader, follower = vehicle_at(world, place - 1), vehicle_at(world, place)
    if as_sousa and vehicle.speed_mps > leader.speed_mps:
        return
    desperate = _is_desperate(rules, vehicle, remaining_m)
    if is_enough(rules, vehicle, leader) and _may_cross(world, vehicle, beside, now_s):
        kind = -1
        if is_easy(rules, follower, vehicle):
            kind = vehicle.helped
        elif is_enough(rules, follower, vehicle) and (follower.is_courteous or desperate):
            kind = max(vehicle.helped, COOPERATIVE) if follower.is_courteous else FORCED
        if kind >= FREE:
            _count(world, vehicle, target, kind)
            move_over(world, own_place, target, place, now_s)
            return
    if not as_sousa:
        _line_up(rules, vehicle, leader, remaining_m)
    _ask_for_room(world, vehicle, place, beside.back, desperate)
