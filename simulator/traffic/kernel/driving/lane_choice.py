"""Looking at the lanes on either side: to change by choice, and not to race past a slow one."""

import numpy as np

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import gap_m
from simulator.traffic.kernel.driving.gaps import is_easy, is_enough, move_over
from simulator.traffic.kernel.driving.motion import EXIT_SIGN_M, desired_mps
from simulator.traffic.kernel.order import cell_at, first_behind_within, vehicle_at
from simulator.traffic.kernel.state import NO_CAP_MPS, NO_TRACK, Rules, Track, Vehicle, World

_LEFT, _RIGHT = range(2)
_LOOK_EVERY_S = 4
_SETTLE_S = 8.0
_HORIZON_S = 8.0
_BESIDE_M = 80.0
_WORTH_LEFT_MPS, _WORTH_RIGHT_MPS = 0.7, 2.0
_TEMPTING_MPS = 4.0  # a gain for which a driver takes the minimum gap
_OPEN = 1.3  # times the desired speed: the prospect that takes a driver back to the slow side


@inlined
def _stride(rules: Rules) -> int:
    """How far apart in a track's order are the drivers who look around in one step."""
    return int(_LOOK_EVERY_S * rules.steps_per_s)


@inlined
def _prospect_mps(rules: Rules, vehicle: Vehicle, leader: Vehicle) -> float:
    """The mean speed that the driver could keep behind this leader over the next seconds."""
    spare_m = gap_m(vehicle, leader) - rules.standstill_m - vehicle.usual_gap_s * leader.speed_mps
    prospect: float = leader.speed_mps + spare_m * (1 / _HORIZON_S)
    return prospect


@inlined
def _glance(world: World, track: Track, vehicle: Vehicle, side: int, target: int) -> int:
    """The place beside the vehicle on a neighbouring track, whose speed the driver notes."""
    rules, beside, at_m = world.rules[0], world.tracks[np.uintp(target)], vehicle.position_m
    place = first_behind_within(world, beside, at_m, track.glanced[side], 2 * _stride(rules))
    track.glanced[side], leader = place, vehicle_at(world, place - 1)
    passing_mps = leader.speed_mps + rules.passing_mps
    is_near = leader.position_m - at_m < _BESIDE_M
    vehicle.wary_mps = min(vehicle.wary_mps, passing_mps if is_near else NO_CAP_MPS)
    return place


@inlined
def _has_room(world: World, vehicle: Vehicle, place: int, gain_mps: float) -> bool:
    rules = world.rules[0]
    leader, follower = vehicle_at(world, place - 1), vehicle_at(world, place)
    if gain_mps > _TEMPTING_MPS and follower.is_courteous:
        return is_enough(rules, vehicle, leader) and is_enough(rules, follower, vehicle)
    return is_easy(rules, vehicle, leader) and is_easy(rules, follower, vehicle)


@inlined
def _appeal_mps(
    world: World, vehicle: Vehicle, place: int, desired: float, shun_mps: float
) -> float:
    """The prospect behind the vehicle at `place`, less what the driver gives to shun a merge."""
    prospect_mps = _prospect_mps(world.rules[0], vehicle, vehicle_at(world, place))
    shuns: bool = vehicle.is_courteous & (not vehicle.is_heavy)
    return min(prospect_mps, desired) - shun_mps * shuns


@inlined
def _change(world: World, place: int, target: int, beside: int, now_s: float) -> None:
    move_over(world, place, target, beside, now_s)
    world.tally[0].lane_changes += 1


@inlined
def _look_around(world: World, track: Track, place: int, now_s: float) -> None:
    rules, vehicle = world.rules[0], vehicle_at(world, place)
    cell = cell_at(world, track, vehicle.position_m)
    vehicle.wary_mps = NO_CAP_MPS
    left = _glance(world, track, vehicle, _LEFT, cell.left) if cell.left != NO_TRACK else 0
    right = _glance(world, track, vehicle, _RIGHT, cell.right) if cell.right != NO_TRACK else 0
    is_settled = rules.lane_changing and now_s - vehicle.changed_s >= _SETTLE_S
    if not is_settled or vehicle.exit_m - vehicle.position_m < EXIT_SIGN_M:
        return
    desired = desired_mps(vehicle, cell)
    here_mps = _appeal_mps(world, vehicle, place - 1, desired, cell.shun_mps)
    # Of three lanes or more, heavy vehicles keep out of the one at the median.
    if left and not (vehicle.is_heavy and track.lane == 1 and right):
        shun_mps = cell.beside_shun_mps[_LEFT]
        gain_mps = _appeal_mps(world, vehicle, left - 1, desired, shun_mps) - here_mps
        if gain_mps >= _WORTH_LEFT_MPS and _has_room(world, vehicle, left, gain_mps):
            _change(world, place, cell.left, left, now_s)
            return
    if right:
        shun_mps = cell.beside_shun_mps[_RIGHT]
        gain_mps = _appeal_mps(world, vehicle, right - 1, desired, shun_mps) - here_mps
        is_open = _prospect_mps(rules, vehicle, vehicle_at(world, right - 1)) >= _OPEN * desired
        worth_mps = 0.0 if is_open else _WORTH_RIGHT_MPS
        if gain_mps >= worth_mps and _has_room(world, vehicle, right, gain_mps):
            _change(world, place, cell.right, right, now_s)


@compiled
def choose_lanes(world: World, track: Track, now_s: float) -> None:
    """A share of the track's drivers look around in each step, so that each does every so often."""
    stride = _stride(world.rules[0])
    ahead = world.tally[0].steps % stride
    track.glanced[_LEFT] = track.glanced[_RIGHT] = 0
    while track.front + 1 + ahead < track.back:
        _look_around(world, track, track.front + 1 + ahead, now_s)
        ahead += stride
