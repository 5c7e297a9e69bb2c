"""Vehicles coming to the road. Those that find no room wait outside, in order."""

from math import sqrt

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.motion import desired_mps
from simulator.traffic.kernel.order import first_behind, insert, vehicle_at
from simulator.traffic.kernel.state import (
    BYPASS,
    FAR_M,
    GENERAL,
    MAINLINE,
    NO_TRACK,
    Origin,
    Track,
    Vehicle,
    World,
)

QUEUED_SHARE = 0.5  # of the speed limit
# To a driver who may use it, a reserved lane looks this many vehicles shorter than it is,
_RESERVED_BONUS_VEH = 2.0
# and each vehicle in it counts for this much of one in a general lane.
_PRIORITY_WEIGHT, _BYPASS_WEIGHT = 0.5, 0.25


@inlined
def _tail(world: World, track: Track) -> Vehicle:
    return vehicle_at(world, track.back - 1)


@inlined
def _may_use(track: Track, vehicle: Vehicle) -> bool:
    return bool(track.is_open and (track.kind == GENERAL or vehicle.has_priority))


@inlined
def _spare_m(world: World, track: Track, vehicle: Vehicle) -> float:
    """The room at the track's entrance, beyond the gap that the driver would keep there."""
    rules, tail, cell = world.rules[0], _tail(world, track), world.cells[track.first_cell]
    speed_mps = min(tail.speed_mps, desired_mps(vehicle, cell))
    gap_s = max(vehicle.usual_gap_s * cell.gap_factor, rules.step_s)
    rear_m = min(tail.position_m - tail.length_m, cell.stop_m)
    spare: float = rear_m - track.start_m - rules.standstill_m - gap_s * speed_mps
    return spare


@inlined
def _ramp_lane_appeal(world: World, track: Track) -> float:
    ahead_veh = float(track.back - first_behind(world, track, track.choice_m))
    if track.kind == GENERAL:
        return -ahead_veh
    weight = _BYPASS_WEIGHT if track.kind == BYPASS else _PRIORITY_WEIGHT
    return _RESERVED_BONUS_VEH - weight * ahead_veh


@inlined
def _best_track(world: World, origin: Origin, vehicle: Vehicle) -> int:
    """On the mainline the lane with the most room, and on a ramp that with the fewest vehicles.

    A driver who wants a reserved lane waits for a gap in it, rather than join a general queue.
    """
    best, best_score = NO_TRACK, -FAR_M
    skipped = 1 if vehicle.is_heavy and vehicle.origin == MAINLINE and origin.tracks > 2 else 0
    for number in range(origin.first_track + skipped, origin.first_track + origin.tracks):
        track = world.tracks[number]
        if not _may_use(track, vehicle):
            continue
        spare_m = _spare_m(world, track, vehicle)
        score = spare_m if track.origin == MAINLINE else _ramp_lane_appeal(world, track)
        if score > best_score and (spare_m >= 0 or track.kind != GENERAL):
            best, best_score = number if spare_m >= 0 else NO_TRACK, score
    return best


@inlined
def _enter(world: World, number: int, target: int, now_s: float) -> None:
    """At the speed that the room allows, and as far in as it would have come since it was due."""
    rules, vehicle, track = world.rules[0], world.vehicles[number], world.tracks[target]
    cell, spare_m = world.cells[track.first_cell], _spare_m(world, track, vehicle)
    braking_mps2 = min(vehicle.braking_mps2, rules.max_braking_mps2)
    allowed_mps = sqrt(_tail(world, track).speed_mps ** 2 + braking_mps2 * spare_m / 2)
    stoppable_mps = sqrt(braking_mps2 * (cell.stop_m - track.start_m))
    vehicle.speed_mps = min(desired_mps(vehicle, cell), allowed_mps, stoppable_mps)
    late_s = min(now_s - vehicle.wanted_s, rules.step_s)
    vehicle.position_m = track.start_m + min(vehicle.speed_mps * late_s, spare_m)
    vehicle.time_gap_s = vehicle.spare_gap_s = vehicle.usual_gap_s * cell.gap_factor
    vehicle.track = target
    vehicle.entry_lane = target - world.origins[track.origin].first_track
    insert(world, track, number)


@inlined
def _arrive(world: World, origin: Origin, vehicle: Vehicle) -> None:
    is_open = False
    for number in range(origin.first_track, origin.first_track + origin.tracks):
        is_open |= _may_use(world.tracks[number], vehicle)
    put_off = vehicle.may_divert and origin.is_metering and origin.queued >= origin.diversion_queue
    if put_off or not is_open:
        vehicle.diverted = True
        world.tally[0].unfinished -= 1
    else:
        origin.waiting += 1


@inlined
def _is_backed_up(world: World, origin: Origin, vehicle: Vehicle) -> bool:
    for number in range(origin.first_track, origin.first_track + origin.tracks):
        track = world.tracks[number]
        crawl_mps = QUEUED_SHARE * world.cells[track.first_cell].limit_mps
        is_queued = track.back > track.front + 1 and _tail(world, track).speed_mps < crawl_mps
        if is_queued and (track.kind == GENERAL or vehicle.has_priority):
            return True
    return False


@compiled
def admit(world: World, origin: Origin, now_s: float) -> None:
    while origin.next_due < origin.end and world.vehicles[origin.next_due].wanted_s <= now_s:
        _arrive(world, origin, world.vehicles[origin.next_due])
        origin.next_due += 1
    while origin.waiting:
        vehicle = world.vehicles[origin.next_in]
        if not vehicle.diverted:
            target = _best_track(world, origin, vehicle)
            if target == NO_TRACK:
                origin.spillback_s += world.rules[0].step_s * _is_backed_up(world, origin, vehicle)
                return
            _enter(world, origin.next_in, target, now_s)
            origin.waiting -= 1
        origin.next_in += 1
