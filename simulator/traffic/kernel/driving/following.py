"""Six car-following models. Each gives the acceleration that a driver wants for the next step."""

from collections.abc import Callable
from math import log, sqrt
from typing import NamedTuple

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.driving.braking import gap_m, hold_to
from simulator.traffic.kernel.order import vehicle_at
from simulator.traffic.kernel.state import (
    GHR,
    GIPPS,
    HELLY,
    KRAUSS,
    WIEDEMANN,
    Rules,
    Track,
    Vehicle,
    World,
)

_GHR_RETURN_S = 4.0
_CC9_SPEED_MPS = 80 / 3.6
_CC9_SHARE = 0.5  # of the acceleration from rest
_TINY = 1e-3


class View(NamedTuple):
    """What a driver sees, and can do, here and now."""

    speed_mps: float
    last_mps2: float
    length_m: float
    time_gap_s: float
    braking_mps2: float
    power_mps2: float
    desired_mps: float
    roll: float
    """Uniform on 0 to 1. It is drawn only for Krauss's model."""
    gap_m: float
    leader_mps: float
    leader_mps2: float


@inlined
def _open_road(view: View) -> float:
    """Full acceleration from rest, fading to none at the desired speed."""
    share: float = view.speed_mps / view.desired_mps
    comfortable: float = -view.braking_mps2
    return max(view.power_mps2 * (1 - (share * share) * (share * share)), comfortable)


@inlined
def helly(rules: Rules, view: View) -> float:
    """a = c1 Δv + c2 (Δx − d), with Sousa's d = λ v / (V_max − v) + l and λ = time gap × V_max."""
    speed = view.speed_mps
    headroom = max(1 - speed * rules.helly_per_top_speed, _TINY)
    wanted_gap_m = rules.standstill_m + view.time_gap_s * speed / headroom
    following: float = rules.helly_speed_gain * (view.leader_mps - speed)
    following += rules.helly_spacing_gain * (view.gap_m - wanted_gap_m)
    return min(following, _open_road(view))


@inlined
def gipps(rules: Rules, view: View) -> float:
    """The lesser of a free and a safe speed. The steady time gap is 1.5 reaction times."""
    speed, braking, reaction_s = view.speed_mps, view.braking_mps2, view.time_gap_s / 1.5
    share = speed / view.desired_mps
    free: float = max(2.5 * view.power_mps2 * (1 - share) * sqrt(0.025 + share), -braking)
    room_m = 2 * (view.gap_m - rules.standstill_m) - speed * reaction_s
    shed = braking * reaction_s
    safe_mps = sqrt(max(shed * shed + braking * room_m + view.leader_mps**2, 0.0)) - shed
    following: float = (safe_mps - speed) * rules.steps_per_s
    return min(free, following)


@inlined
def krauss(rules: Rules, view: View) -> float:
    """As fast as is safe, less a random dawdle."""
    speed, leader_mps, reaction_s = view.speed_mps, view.leader_mps, view.time_gap_s
    spare_m = view.gap_m - rules.standstill_m - leader_mps * reaction_s
    braking_s = (speed + leader_mps) / (2 * view.braking_mps2)
    safe_mps = leader_mps + spare_m / (braking_s + reaction_s)
    free = max((view.desired_mps - speed) * rules.steps_per_s, -view.braking_mps2)
    wanted: float = min(view.power_mps2, free, (safe_mps - speed) * rules.steps_per_s)
    dawdle: float = rules.dawdling * view.power_mps2 * view.roll
    return wanted - dawdle


@inlined
def wiedemann(rules: Rules, view: View) -> float:
    """Wiedemann 99: thresholds of perception part braking, closing, following and free driving."""
    speed, gap, opening = view.speed_mps, view.gap_m, view.leader_mps - view.speed_mps
    nearest_m = rules.standstill_m + view.time_gap_s * min(speed, view.leader_mps)
    farthest_m = nearest_m + rules.cc2
    unnoticed = rules.cc6 * 1e-4 * gap * gap
    sees_closing = opening < (rules.cc4 - unnoticed if view.leader_mps > 0 else 0.0)
    sees_opening = opening >= unnoticed + (rules.cc5 if speed > rules.cc5 else 0.0)
    fading = 1 - (1 - _CC9_SHARE) * min(speed / _CC9_SPEED_MPS, 1.0)
    to_desired = max((view.desired_mps - speed) * rules.steps_per_s, -view.braking_mps2)
    free: float = min(view.power_mps2 * fading, to_desired)
    wanted = free
    if gap <= nearest_m:
        wanted = 0.0 if sees_opening else _wiedemann_too_close(rules, view)
    elif sees_closing and gap < farthest_m + rules.cc3 * (opening - rules.cc4):
        wanted = 0.5 * opening * opening / (nearest_m - gap - 0.1)
    elif gap < farthest_m and sees_opening:
        wanted = opening * opening / (farthest_m - gap)
    elif gap < farthest_m:
        last = view.last_mps2
        wanted = max(last, rules.cc7) if last > 0 else -rules.cc7
    return min(wanted, free)


@inlined
def _wiedemann_too_close(rules: Rules, view: View) -> float:
    closing, wanted = view.speed_mps - view.leader_mps, 0.0
    if closing > 0 and view.gap_m > rules.standstill_m:
        wanted = view.leader_mps2 - closing * closing / (view.gap_m - rules.standstill_m)
    elif closing > 0:
        wanted = view.leader_mps2 - 0.5 * (closing + rules.cc5)
    gentlest: float = -rules.cc7
    return min(wanted, gentlest)


@inlined
def ghr(rules: Rules, view: View) -> float:
    """a = c Δv / Δx, which carries a driver along Greenberg's curve, v = c ln(Δx / l).

    Alone it would keep for ever the offset from that curve with which a driver entered the lane.
    The second term, which is zero on the curve, leads back to it.
    """
    speed, sensitivity = view.speed_mps, rules.ghr_reach_m / view.time_gap_s
    spacing_m = view.gap_m + view.length_m
    on_curve_mps = sensitivity * log(spacing_m / (view.length_m + rules.standstill_m))
    following: float = sensitivity * (view.leader_mps - speed) / spacing_m
    following += (on_curve_mps - speed) / _GHR_RETURN_S
    return min(following, _open_road(view))


@inlined
def idm(rules: Rules, view: View) -> float:
    """a = a_max (1 − (v / v0)⁴ − (s* / s)²)."""
    speed = view.speed_mps
    closing_s = (speed - view.leader_mps) / (2 * sqrt(view.power_mps2 * view.braking_mps2))
    wanted_gap_m = rules.standstill_m + speed * max(view.time_gap_s + closing_s, 0.0)
    crowding: float = wanted_gap_m / max(view.gap_m, _TINY)
    return _open_road(view) - view.power_mps2 * crowding * crowding


@inlined
def _roll(vehicle: Vehicle) -> float:
    """Uniform on 0 to 1, from the driver's own linear congruential generator."""
    vehicle.dice = (vehicle.dice * 1664525 + 1013904223) & 0xFFFFFFFF
    return float(vehicle.dice) / 2**32


@inlined
def _view(vehicle: Vehicle, leader: Vehicle, dawdles: bool) -> View:
    return View(
        vehicle.speed_mps,
        vehicle.acceleration_mps2,
        vehicle.length_m,
        vehicle.time_gap_s,
        vehicle.braking_mps2,
        vehicle.usable_mps2,
        min(vehicle.desired_mps, vehicle.wary_mps),
        _roll(vehicle) if dawdles else 0.0,
        gap_m(vehicle, leader) + vehicle.shortfall_m,
        leader.speed_mps,
        leader.acceleration_mps2,
    )


def _for_a_track(model: Callable[[Rules, View], float]) -> Callable[[World, Track], None]:
    dawdles = model is krauss

    # A loop that holds nothing but one model is compiled to work on several vehicles at once.
    @inlined
    def each(world: World, track: Track) -> None:
        rules = world.rules[0]
        kept_share = 1 - rules.relaxation_per_step
        for place in range(track.front + 1, track.back):
            vehicle = vehicle_at(world, place)
            spare_m = vehicle.spare_gap_s * vehicle.speed_mps
            vehicle.shortfall_m = min(vehicle.shortfall_m * kept_share, spare_m)
            view = _view(vehicle, vehicle_at(world, place - 1), dawdles)
            hold_to(vehicle, view.speed_mps + model(rules, view) * rules.step_s)

    return each


_helly, _gipps, _krauss, _wiedemann, _ghr, _idm = map(
    _for_a_track, (helly, gipps, krauss, wiedemann, ghr, idm)
)


@compiled
def follow(world: World, track: Track) -> None:
    """Hold each of the track's vehicles to the speed that the model wants."""
    model = world.rules[0].model
    if model == HELLY:
        _helly(world, track)
    elif model == GIPPS:
        _gipps(world, track)
    elif model == KRAUSS:
        _krauss(world, track)
    elif model == WIEDEMANN:
        _wiedemann(world, track)
    elif model == GHR:
        _ghr(world, track)
    else:
        _idm(world, track)
