"""Changing lanes on the mainline by choice: to go faster, or to keep to the slow side."""

from simulator.traffic.kernel.braking import gap_m
from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.gaps import is_easy, move_over
from simulator.traffic.kernel.motion import EXIT_SIGN_M, wish_mps
from simulator.traffic.kernel.order import cell_at, first_behind, vehicle_at
from simulator.traffic.kernel.state import NO_TRACK, Rules, Track, Vehicle, World

_LOOK_EVERY_S = 4
_SETTLE_S = 8.0
_HORIZON_S = 8.0
_WORTH_MPS = 1.5
_CLEAR_S = 5.0  # of open road, for a driver to go back to the slow side
_TRUCK_FREE_LANES = 1  # at the median, where there are three lanes or more


@inlined
def _prospect_mps(rules: Rules, vehicle: Vehicle, leader: Vehicle, wish: float) -> float:
    """The mean speed that the driver could keep behind this leader over the next seconds."""
    spare_m = gap_m(vehicle, leader) - rules.standstill_m - vehicle.usual_gap_s * leader.speed_mps
    prospect: float = leader.speed_mps + spare_m * (1 / _HORIZON_S)
    return min(prospect, wish)


@compiled
def _try_lane(world: World, number: int, target: int, least_mps: float, now_s: float) -> bool:
    """Change if the target lane promises this speed and nobody is put out."""
    rules, vehicle = world.rules[0], world.vehicles[number]
    place = first_behind(world, world.tracks[target], vehicle.position_m)
    leader, follower = vehicle_at(world, place - 1), vehicle_at(world, place)
    if _prospect_mps(rules, vehicle, leader, least_mps) < least_mps:
        return False
    if not (is_easy(rules, vehicle, leader) and is_easy(rules, follower, vehicle)):
        return False
    move_over(world, number, target, place, now_s)
    world.tally[0].lane_changes += 1
    return True


@inlined
def _consider(world: World, track: Track, place: int, now_s: float) -> None:
    vehicle, number = vehicle_at(world, place), world.order[place]
    if now_s - vehicle.changed_s < _SETTLE_S or vehicle.exit_m - vehicle.position_m < EXIT_SIGN_M:
        return
    cell = cell_at(world, track, vehicle.position_m)
    wish = wish_mps(vehicle, cell)
    better_mps = _prospect_mps(world.rules[0], vehicle, vehicle_at(world, place - 1), wish)
    better_mps += _WORTH_MPS
    if better_mps <= wish:
        barred = vehicle.is_truck and track.lane <= _TRUCK_FREE_LANES and cell.right != NO_TRACK
        may_pass = cell.left != NO_TRACK and not barred
        if may_pass and _try_lane(world, number, cell.left, better_mps, now_s):
            return
    else:
        better_mps = wish * (1 + _CLEAR_S / _HORIZON_S / 2)
    if cell.right != NO_TRACK:
        _try_lane(world, number, cell.right, better_mps, now_s)


@compiled
def choose_lanes(world: World, track: Track, now_s: float) -> None:
    """A share of the track's drivers look around in each step, so that each does every so often."""
    stride = _LOOK_EVERY_S * world.rules[0].steps_per_s
    place = track.front + 1 + world.tally[0].steps % stride
    while place < track.back:
        _consider(world, track, place, now_s)
        place += stride
