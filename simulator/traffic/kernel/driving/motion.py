"""Moving every vehicle along its lane for one step."""

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import (
    approach_speed_mps,
    firm_braking_mps2,
    hold_to,
    is_safe,
    leaves_before,
    safe_speed_mps,
)
from simulator.traffic.kernel.driving.following import follow
from simulator.traffic.kernel.order import cell_at, vehicle_at
from simulator.traffic.kernel.state import (
    FAR_M,
    MAINLINE,
    NO_CAP_MPS,
    NO_TRACK,
    Cell,
    Rules,
    Track,
    Vehicle,
    World,
)

EXIT_SIGN_M = 1500.0
HABIT_STEP_S = 2
_SIGHT_M = 400.0
_FLOWING, _QUEUED = 0.65, 0.4  # shares of the desired speed
_ROUNDING_M = 1e-3
_NO_PLACE = 2**62


@inlined
def desired_mps(vehicle: Vehicle, cell: Cell) -> float:
    desired: float = min(cell.limit_mps * vehicle.speed_factor, vehicle.max_mps)
    return desired


@inlined
def _outdated(world: World, track: Track) -> tuple[int, int]:
    """A range of places that holds every driver who must look at the road again."""
    first, end = track.back, 0
    for place in range(track.front + 1, track.back):
        vehicle = vehicle_at(world, place)
        is_outdated = vehicle.position_m >= vehicle.noted_until_m
        first = min(first, place if is_outdated else _NO_PLACE)
        end = max(end, place + 1 if is_outdated else 0)
    return first, end


@inlined
def _note_pace(vehicle: Vehicle, cell: Cell) -> None:
    vehicle.desired_mps = desired_mps(vehicle, cell)
    vehicle.usable_mps2 = vehicle.power_mps2 * cell.power_factor
    vehicle.settled_gap_s = vehicle.usual_gap_s * cell.gap_factor


@inlined
def _read_the_road(world: World, track: Track, vehicle: Vehicle) -> None:
    """Most cells are like the last, so a driver looks again only where something changes."""
    cell = cell_at(world, track, vehicle.position_m)
    _note_pace(vehicle, cell)
    vehicle.stop_m = FAR_M if leaves_before(vehicle, track, cell.stop_m) else cell.stop_m
    track.has_stops |= vehicle.stop_m < FAR_M
    sees_exit = vehicle.exit_m - vehicle.position_m < EXIT_SIGN_M
    vehicle.is_mover = sees_exit or cell.escape != NO_TRACK
    track.has_movers |= vehicle.is_mover
    sign_m = FAR_M if sees_exit else vehicle.exit_m - EXIT_SIGN_M
    vehicle.noted_until_m = min(cell.alike_until_m, sign_m) - _ROUNDING_M


@compiled
def adapt_gaps(world: World, track: Track) -> None:
    """In slow mainline traffic drivers grow less keen: they keep longer gaps, and no short ones.

    Habits change slowly, so this is done only every HABIT_STEP_S.
    """
    rules = world.rules[0]
    queued_gap_share = rules.queued_gap_share if track.origin == MAINLINE else 0.0
    for place in range(*_outdated(world, track)):
        vehicle = vehicle_at(world, place)
        if vehicle.position_m >= vehicle.noted_until_m:
            _note_pace(vehicle, cell_at(world, track, vehicle.position_m))
    for place in range(track.front + 1, track.back):
        vehicle = vehicle_at(world, place)
        speed_share = vehicle.speed_mps / vehicle.desired_mps
        slowness = min(max((_FLOWING - speed_share) * (1 / (_FLOWING - _QUEUED)), 0.0), 1.0)
        settled_s = vehicle.settled_gap_s * (1 + queued_gap_share * slowness)
        vehicle.time_gap_s += (settled_s - vehicle.time_gap_s) * rules.habit_per_step
        vehicle.spare_gap_s = vehicle.time_gap_s * (1 - slowness)


@inlined
def _brake_for_stop(rules: Rules, vehicle: Vehicle) -> None:
    """Drivers count on getting out of a lane that ends, and so brake late for its end."""
    remaining_m = vehicle.stop_m - vehicle.position_m
    approach_mps = approach_speed_mps(rules, firm_braking_mps2(rules, vehicle), remaining_m)
    hold_to(vehicle, max(approach_mps, NO_CAP_MPS * (remaining_m >= _SIGHT_M)))


@inlined
def _next_mps(rules: Rules, vehicle: Vehicle) -> float:
    """As near to its cap as its brakes allow."""
    braked_mps = vehicle.speed_mps - rules.max_braking_mps2 * rules.step_s
    next_mps: float = max(vehicle.cap_mps, braked_mps, 0.0)
    return next_mps


@inlined
def _move(rules: Rules, vehicle: Vehicle) -> None:
    next_mps = _next_mps(rules, vehicle)
    vehicle.acceleration_mps2 = (next_mps - vehicle.speed_mps) * rules.steps_per_s
    vehicle.speed_mps, vehicle.cap_mps = next_mps, NO_CAP_MPS
    vehicle.position_m += next_mps * rules.step_s


@inlined
def _has_emergency(world: World, track: Track) -> bool:
    """Somebody would come too near if all moved as they want."""
    rules, emergencies = world.rules[0], 0
    for place in range(track.front + 1, track.back):
        vehicle, leader = vehicle_at(world, place), vehicle_at(world, place - 1)
        leader_mps = _next_mps(rules, leader)
        rear_m = leader.position_m + leader_mps * rules.step_s - leader.length_m
        emergencies += not is_safe(rules, vehicle.cap_mps, rear_m - vehicle.position_m, leader_mps)
        emergencies += vehicle.position_m + _next_mps(rules, vehicle) * rules.step_s > rear_m
    return emergencies > 0


@inlined
def _move_behind(world: World, vehicle: Vehicle, leader: Vehicle) -> None:
    """The leader has moved. After a collision the vehicle goes on from the point of contact."""
    rules, from_m, rear_m = world.rules[0], vehicle.position_m, leader.position_m - leader.length_m
    if rules.emergency_braking:
        vehicle.cap_mps = safe_speed_mps(rules, vehicle.cap_mps, rear_m - from_m, leader.speed_mps)
    _move(rules, vehicle)
    if vehicle.position_m > rear_m:
        world.tally[0].collisions += not vehicle.crashed
        vehicle.crashed = True
        vehicle.position_m = max(rear_m, from_m)
        vehicle.speed_mps = min(vehicle.speed_mps, leader.speed_mps)


@compiled
def drive(world: World, track: Track) -> None:
    """The model sees the leader as it was at the start of the step; an emergency, as it is now."""
    first, phantom = track.front + 1, vehicle_at(world, track.front)
    # For now the phantom stands still, and then it stands for the end of a lane that runs out.
    phantom.speed_mps = 0.0
    for place in range(*_outdated(world, track)):
        vehicle = vehicle_at(world, place)
        if vehicle.position_m >= vehicle.noted_until_m:
            _read_the_road(world, track, vehicle)
    if track.has_stops:
        for place in range(first, track.back):
            _brake_for_stop(world.rules[0], vehicle_at(world, place))
    follow(world, track)
    if track.runs_out and not leaves_before(vehicle_at(world, first), track, track.end_m):
        phantom.position_m = track.end_m
    if _has_emergency(world, track):
        for place in range(first, track.back):
            _move_behind(world, vehicle_at(world, place), vehicle_at(world, place - 1))
    else:  # nobody waits for the leader's move, so several move at once
        for place in range(first, track.back):
            _move(world.rules[0], vehicle_at(world, place))
    phantom.position_m, phantom.speed_mps = FAR_M, NO_CAP_MPS
    world.tally[0].updates += track.back - first
