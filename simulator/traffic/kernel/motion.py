"""Moving every vehicle along its lane for one step."""

from simulator.traffic.kernel.braking import approach_speed_mps, safe_speed_mps
from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.following import View, acceleration_mps2
from simulator.traffic.kernel.order import cell_at, vehicle_at
from simulator.traffic.kernel.state import (
    FAR_M,
    NO_CAP_MPS,
    NO_TRACK,
    Cell,
    Rules,
    Track,
    Vehicle,
    World,
)

EXIT_SIGN_M = 1500.0
_SIGHT_M = 400.0


@inlined
def wish_mps(vehicle: Vehicle, cell: Cell) -> float:
    wish: float = min(cell.limit_mps * vehicle.speed_factor, vehicle.top_mps)
    return wish


@inlined
def _next_speed_mps(rules: Rules, vehicle: Vehicle, cell: Cell, view: View) -> float:
    wanted = vehicle.speed_mps + acceleration_mps2(rules, vehicle, view) * rules.step_s
    wanted = min(wanted, vehicle.cap_mps)
    if cell.stop_m - vehicle.position_m < _SIGHT_M:
        wanted = min(wanted, approach_speed_mps(rules, vehicle, cell.stop_m - vehicle.position_m))
    if rules.emergency_braking:
        wanted = safe_speed_mps(rules, wanted, view.gap_m, view.leader_mps)
    speed: float = max(wanted, vehicle.speed_mps - rules.max_braking_mps2 * rules.step_s, 0.0)
    return speed


@inlined
def _crash(world: World, vehicle: Vehicle, barrier_m: float, speed_mps: float) -> None:
    """Count the vehicle's first collision, and let it go on from the point of contact."""
    world.tally[0].collisions += not vehicle.crashed
    vehicle.crashed = True
    vehicle.position_m = barrier_m
    vehicle.speed_mps = min(vehicle.speed_mps, speed_mps)


@compiled
def drive(world: World, track: Track) -> None:
    """Each driver reacts to where the leader was at the start of the step, not to its new move."""
    rules, tally = world.rules[0], world.tally[0]
    rear_m, leader_mps, leader_mps2 = FAR_M, 0.0, 0.0
    barrier_m, barrier_mps = track.end_m if track.runs_out else FAR_M, 0.0
    for place in range(track.front + 1, track.back):
        vehicle = vehicle_at(world, place)
        position_m, speed_mps = vehicle.position_m, vehicle.speed_mps
        cell = cell_at(world, track, position_m)
        usual_gap_s = vehicle.usual_gap_s * cell.gap_factor
        vehicle.time_gap_s += (usual_gap_s - vehicle.time_gap_s) * rules.relaxation_per_step
        power_mps2 = vehicle.power_mps2 * cell.power_factor
        view = View(
            rear_m - position_m, leader_mps, leader_mps2, wish_mps(vehicle, cell), power_mps2
        )
        next_mps = _next_speed_mps(rules, vehicle, cell, view)
        rear_m = position_m - vehicle.length_m
        leader_mps, leader_mps2 = speed_mps, vehicle.acceleration_mps2
        vehicle.acceleration_mps2 = (next_mps - speed_mps) * rules.steps_per_s
        vehicle.speed_mps, vehicle.cap_mps = next_mps, NO_CAP_MPS
        vehicle.position_m = position_m + next_mps * rules.step_s
        if vehicle.position_m > barrier_m:
            _crash(world, vehicle, max(barrier_m, position_m), barrier_mps)
        barrier_m, barrier_mps = vehicle.position_m - vehicle.length_m, vehicle.speed_mps
        if cell.escape != NO_TRACK or vehicle.exit_m - position_m < EXIT_SIGN_M:
            world.movers[tally.movers] = world.order[place]
            tally.movers += 1
    tally.updates += track.back - track.front - 1
