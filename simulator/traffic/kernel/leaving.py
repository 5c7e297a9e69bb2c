"""Leaving a lane that ends, and leaving the road."""

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import (
    approach_speed_mps,
    firm_braking_mps2,
    hold_to,
    leaves_before,
)
from simulator.traffic.kernel.driving.merging import merge
from simulator.traffic.kernel.order import cell_at, remove, vehicle_at
from simulator.traffic.kernel.state import FAR_M, MAINLINE, NO_TRACK, Cell, Track, Vehicle, World

_ROOM_PER_LANE_M = 500.0  # in which a driver sets about crossing to the exit
_LAST_LANE_M = 100.0


@inlined
def _queue_on_exit(world: World, vehicle: Vehicle) -> None:
    off_ramp = world.exits[vehicle.exit]
    if off_ramp.headway_s:
        served_s = max(off_ramp.empty_at_s, vehicle.left_s)
        vehicle.exit_wait_s = served_s - vehicle.left_s
        off_ramp.empty_at_s = served_s + off_ramp.headway_s


@inlined
def _stop_for_full_exit(world: World, vehicle: Vehicle, remaining_m: float, now_s: float) -> None:
    """Wait on the mainline for room. A driver who is too near to stop squeezes in."""
    rules, off_ramp = world.rules[0], world.exits[vehicle.exit]
    if off_ramp.empty_at_s - now_s > off_ramp.storage_s:
        eased_mps = vehicle.speed_mps - firm_braking_mps2(rules, vehicle) * rules.step_s
        approach_mps = approach_speed_mps(rules, vehicle.braking_mps2, remaining_m)
        hold_to(vehicle, max(approach_mps, eased_mps))


@compiled
def _leave(world: World, track: Track, place: int, at_m: float, now_s: float) -> None:
    vehicle = vehicle_at(world, place)
    past_s = (vehicle.position_m - at_m) / max(vehicle.speed_mps, 1.0)
    vehicle.left_s = now_s - min(past_s, world.rules[0].step_s)
    if vehicle.exit_m <= at_m:
        _queue_on_exit(world, vehicle)
    vehicle.exit_m = at_m
    remove(world, track, place)
    world.tally[0].unfinished -= 1


@inlined
def leave_at_the_end(world: World, track: Track, now_s: float) -> None:
    while track.back > track.front + 1:
        if vehicle_at(world, track.front + 1).position_m <= track.end_m:
            return
        _leave(world, track, track.front + 1, track.end_m, now_s)


@inlined
def _towards_exit(world: World, vehicle: Vehicle, cell: Cell) -> int:
    """The next lane outward. It may be about to end, if it ends in the exit."""
    if cell.right != NO_TRACK or cell.outer == NO_TRACK:
        return int(cell.right)
    outer = world.tracks[cell.outer]
    stop_m = cell_at(world, outer, vehicle.position_m).stop_m
    return int(cell.outer) if leaves_before(vehicle, outer, stop_m) else NO_TRACK


@inlined
def _head_out(world: World, track: Track, place: int, now_s: float) -> None:
    vehicle = vehicle_at(world, place)
    remaining_m = vehicle.exit_m - vehicle.position_m
    lanes_off = vehicle.exit_lane - track.lane
    if remaining_m <= 0 and lanes_off <= 0:
        _leave(world, track, place, vehicle.exit_m, now_s)
        return
    if remaining_m <= 0:
        vehicle.exit_m, vehicle.noted_until_m = FAR_M, -FAR_M
        world.tally[0].missed_exits += 1
    elif vehicle.exit_m < FAR_M:
        _stop_for_full_exit(world, vehicle, remaining_m, now_s)
    cell = cell_at(world, track, vehicle.position_m)
    target = cell.escape
    if target != NO_TRACK and (cell.stop_m < vehicle.exit_m or lanes_off > 0):
        remaining_m = cell.stop_m - vehicle.position_m
    elif track.origin == MAINLINE and 0 < remaining_m < (lanes_off + 1) * _ROOM_PER_LANE_M:
        target = _towards_exit(world, vehicle, cell) if lanes_off > 0 else NO_TRACK
        remaining_m -= lanes_off * _LAST_LANE_M
    else:
        return
    if target != NO_TRACK:
        merge(world, place, target, remaining_m, now_s)


@compiled
def serve_movers(world: World, track: Track, now_s: float) -> None:
    track.has_movers = False
    # One that leaves the track moves none of those behind it from their places.
    for place in range(track.front + 1, track.back):
        if vehicle_at(world, place).is_mover:
            track.has_movers = True
            _head_out(world, track, place, now_s)
