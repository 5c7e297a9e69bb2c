"""Which gaps a driver accepts, and the move into one."""

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import gap_m, safe_speed_mps
from simulator.traffic.kernel.order import change_track, vehicle_at
from simulator.traffic.kernel.state import FAR_M, FREE, Rules, Vehicle, World

_EASY_SHARE = 0.6  # of the usual time gap
_SHORTEST_GAP_S = 0.25


@inlined
def least_gap_m(rules: Rules, follower_mps: float, leader_mps: float) -> float:
    """Hidas's g_min + c × closing speed, but never under a quarter of a second."""
    minimum: float = rules.least_gap_m + rules.closing_s * max(follower_mps - leader_mps, 0.0)
    shortest: float = _SHORTEST_GAP_S * follower_mps
    return max(minimum, shortest)


@inlined
def is_enough(rules: Rules, follower: Vehicle, leader: Vehicle) -> bool:
    """The minimum gap is there, and the follower could match even the leader's hardest stop."""
    gap = gap_m(follower, leader)
    if gap < least_gap_m(rules, follower.speed_mps, leader.speed_mps):
        return False
    shed_mps = rules.max_braking_mps2 * rules.step_s
    braked_mps: float = max(follower.speed_mps - shed_mps, 0.0)
    leader_mps = max(leader.speed_mps - shed_mps, 0.0)
    gap += leader_mps * rules.step_s
    return safe_speed_mps(rules, braked_mps, gap, leader_mps) >= braked_mps


@inlined
def is_easy(rules: Rules, follower: Vehicle, leader: Vehicle) -> bool:
    """The follower can take the gap without being put out."""
    closing_mps = max(follower.speed_mps - leader.speed_mps, 0.0)
    needed_m = rules.least_gap_m + _EASY_SHARE * follower.usual_gap_s * follower.speed_mps
    needed_m += closing_mps * (rules.closing_s + closing_mps / follower.braking_mps2)
    return gap_m(follower, leader) >= needed_m and is_enough(rules, follower, leader)


@inlined
def _accept_short_gap(rules: Rules, follower: Vehicle, leader: Vehicle) -> None:
    """The driver makes do with the gap that there is. `drive` relaxes it back to the usual."""
    usual_m = rules.standstill_m + follower.time_gap_s * follower.speed_mps
    follower.shortfall_m = max(usual_m - gap_m(follower, leader), 0.0)


@compiled
def move_over(world: World, own_place: int, target: int, place: int, now_s: float) -> None:
    """Put the vehicle on the target track, in front of the one now at `place`."""
    rules, vehicle = world.rules[0], vehicle_at(world, own_place)
    if not rules.sousa:
        _accept_short_gap(rules, vehicle, vehicle_at(world, place - 1))
        _accept_short_gap(rules, vehicle_at(world, place), vehicle)
    track = world.tracks[vehicle.track]
    vehicle.track, vehicle.changed_s, vehicle.helped = target, now_s, FREE
    vehicle.is_mover, vehicle.noted_until_m = False, -FAR_M
    change_track(world, track, own_place, world.tracks[target], place)
