"""Drivers at the stop line. They know the meter's custom: so many vehicles to a short green."""

from math import isnan

from controller.quantities import QUEUED_VEHICLE_M
from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import approach_speed_mps, firm_braking_mps2, hold_to
from simulator.traffic.kernel.order import cell_at, first_behind_near, vehicle_at
from simulator.traffic.kernel.state import ASPECT_BITS, DARK, GREEN, RED, Head, Vehicle, World

_AT_THE_LINE_M = 2.0
_CRAWL_MPS = 0.5


@inlined
def _change_lamp(world: World, head: Head, aspect: int, at_s: float) -> None:
    after_dark = head.aspect == DARK
    head.aspect = aspect
    head.permits = head.per_green if aspect == GREEN else 0
    head.steady_from_s = at_s if after_dark else at_s + head.platoon_green_s
    world.origins[world.tracks[head.track].origin].is_metering = aspect != DARK


@inlined
def change_lamps(world: World, ramp: int, aspects: int, at_s: float) -> None:
    """Each lane has `ASPECT_BITS` of `aspects`, from the lowest."""
    for head in world.heads:
        aspect = (aspects >> ASPECT_BITS * head.lane) % 2**ASPECT_BITS
        if head.ramp == ramp and aspect != head.aspect:
            _change_lamp(world, head, aspect, at_s)


@inlined
def _can_make_it(world: World, head: Head, vehicle: Vehicle, now_s: float) -> bool:
    """The vehicle waits within this green's platoon, or will reach the line before red."""
    left_s = head.steady_from_s + head.yellow_s - now_s
    cell = cell_at(world, world.tracks[head.track], vehicle.position_m)
    gained_mps = vehicle.power_mps2 * cell.power_factor * left_s / 2
    reach_m = min(vehicle.speed_mps + gained_mps, cell.limit_mps) * left_s
    platoon_m = _AT_THE_LINE_M + (head.per_green - head.permits) * QUEUED_VEHICLE_M
    return bool(head.stop_line_m - vehicle.position_m <= max(reach_m, platoon_m))


@inlined
def _goes(world: World, head: Head, vehicle: Vehicle, now_s: float) -> bool:
    if head.aspect == RED and vehicle.speed_mps < _CRAWL_MPS and not vehicle.runs_red:
        return False
    if vehicle.released:
        return True
    if head.permits > 0 and _can_make_it(world, head, vehicle, now_s):
        head.permits -= 1
        return True
    if vehicle.runs_red:
        return True
    rules = world.rules[0]
    firm_mps2 = firm_braking_mps2(rules, vehicle)
    eased_mps = max(vehicle.speed_mps - firm_mps2 * rules.step_s, 0.0)
    stopping_m = eased_mps * (eased_mps / firm_mps2 + rules.step_s) / 2
    return bool(stopping_m > head.stop_line_m - vehicle.position_m)


@compiled
def obey(world: World, head: Head, now_s: float) -> None:
    """Hold the first driver who does not go. The rest follow that one."""
    if head.aspect == DARK or (head.aspect == GREEN and now_s >= head.steady_from_s):
        return
    track = world.tracks[head.track]
    for place in range(first_behind_near(world, track, head.stop_line_m, head.cursor), track.back):
        vehicle = vehicle_at(world, place)
        vehicle.released = _goes(world, head, vehicle, now_s)
        if not vehicle.released:
            distance_m = head.stop_line_m - vehicle.position_m
            hold_to(vehicle, approach_speed_mps(world.rules[0], vehicle.braking_mps2, distance_m))
            return


@inlined
def time_crossings(world: World, head: Head, now_s: float) -> None:
    track = world.tracks[head.track]
    head.cursor = first_behind_near(world, track, head.stop_line_m, head.cursor)
    for place in range(head.cursor - 1, track.front, -1):
        vehicle = vehicle_at(world, place)
        if not isnan(vehicle.passed_s):
            return
        past_s = (vehicle.position_m - head.stop_line_m) / max(vehicle.speed_mps, 1e-6)
        vehicle.passed_s = now_s - min(past_s, world.rules[0].step_s)
        world.origins[track.origin].red_runners += vehicle.runs_red and head.aspect == RED
