"""Every vehicle of a run, drawn before it starts, so that no meter can change who comes when."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.scenario import Scenario
from simulator.scenario.behaviour import Traffic
from simulator.scenario.demand import Demand
from simulator.scenario.occupants import VehicleClass
from simulator.traffic.arrivals import arrival_times_s
from simulator.traffic.kernel.state import (
    AHEAD_OF_ALL,
    BEHIND_ALL,
    FAR_M,
    NO_CAP_MPS,
    NO_TRACK,
    PHANTOMS,
    VEHICLE,
    Records,
)


class Habits(NamedTuple):
    time_gap_s: float
    queued_gap_pct: float


# Calibrated so that the models give the bundled merge much the same capacity and capacity drop.
MODEL_HABITS = {
    "helly": Habits(1.3, 50),
    "gipps": Habits(1.35, 40),
    "krauss": Habits(1.25, 25),
    "wiedemann": Habits(1.0, 35),
    "ghr": Habits(1.2, 50),
    "idm": Habits(1.0, 20),
}
CLASSES = list(VehicleClass)
_CAR, _TRUCK, _CARPOOL, _BUS = range(len(CLASSES))
_WIDEST_SIGMAS = 2.0
_EXIT_REACH_M = 200.0  # nobody enters to leave again sooner than this


def mean_time_gap_s(traffic: Traffic) -> float:
    helly = traffic.helly
    if traffic.model == "helly" and helly.capacity_vph and helly.max_speed_kmh:
        # Sousa's λ = V_max/q_m − 2 √(V_max l / q_m) + l, over V_max.
        max_mps, jam_m = helly.max_speed_kmh / 3.6, traffic.cars.length_m + traffic.standstill_gap_m
        return (sqrt(3600 * max_mps / helly.capacity_vph) - sqrt(jam_m)) ** 2 / max_mps
    return traffic.time_gap_s or MODEL_HABITS[traffic.model].time_gap_s


def queued_gap_pct(traffic: Traffic) -> float:
    stated = traffic.queued_gap_pct
    return MODEL_HABITS[traffic.model].queued_gap_pct if stated is None else stated


def draw_fleet(scenario: Scenario, seed: int) -> Records:
    """The two phantoms, then each origin's vehicles in order of arrival."""
    assert scenario.road and scenario.duration_s
    groups = [_phantoms()]
    for origin, ramp in enumerate([None, *scenario.ramps]):
        demand = ramp.demand if ramp else scenario.demand
        assert demand
        lanes = ramp.metered_lanes if ramp else scenario.road.lanes_at(0)
        # A stream for each origin: a change to one demand leaves the others' vehicles alone.
        random = np.random.default_rng([abs(seed), seed < 0, origin])
        times_s = arrival_times_s(demand, scenario.duration_s, lanes, random)
        # And one for who they are: a share of buses or red-light runners moves no arrival.
        sorting = np.random.default_rng([abs(seed), seed < 0, origin, 1])
        reserves = bool(ramp and ramp.has_reserved_lane)
        classes = _classes(scenario.traffic, demand, reserves, len(times_s), random, sorting)
        group = _drivers(scenario.traffic, classes, random)
        group["wanted_s"], group["origin"] = times_s, origin
        group["may_divert"] = _chosen(ramp.diversion_pct if ramp else 0, len(group), random)
        group["may_divert"] &= ~(group["has_priority"] & reserves)
        group["runs_red"] = _chosen(ramp.red_runner_pct if ramp else 0, len(group), sorting)
        _choose_exits(group, scenario, ramp.taper_m if ramp else 0, random)
        groups.append(group)
    vehicles = np.concatenate(groups, dtype=VEHICLE)
    vehicles["number"] = np.arange(len(vehicles))
    return vehicles


def _phantoms() -> Records:
    phantoms = np.zeros(PHANTOMS, VEHICLE)
    phantoms["position_m"][[AHEAD_OF_ALL, BEHIND_ALL]] = FAR_M, -FAR_M
    phantoms["speed_mps"][AHEAD_OF_ALL] = NO_CAP_MPS
    phantoms["braking_mps2"] = 1
    phantoms["origin"] = -1
    return phantoms


def _chosen(share_pct: float, count: int, random: np.random.Generator) -> NDArray[np.bool_]:
    return random.random(count) < share_pct / 100


def _classes(
    traffic: Traffic,
    demand: Demand,
    has_reserved_lane: bool,
    count: int,
    random: np.random.Generator,
    sorting: np.random.Generator,
) -> NDArray[np.int64]:
    truck_pct = traffic.truck_pct if demand.truck_pct is None else demand.truck_pct
    is_truck = _chosen(truck_pct, count, random)
    is_bus, is_carpool = (
        _chosen(pct, count, sorting) for pct in demand.priority_pcts(has_reserved_lane)
    )
    return np.select([is_truck, is_bus, is_carpool], [_TRUCK, _BUS, _CARPOOL], _CAR)


def _drivers(traffic: Traffic, classes: NDArray[np.int64], random: np.random.Generator) -> Records:
    def spread(pct: float) -> NDArray[np.float64]:
        return 1 + pct / 100 * random.standard_normal(count).clip(-_WIDEST_SIGMAS, _WIDEST_SIGMAS)

    def by_kind(key: str) -> NDArray[np.float64]:
        bodies = (traffic.cars, traffic.trucks, traffic.cars, traffic.buses)
        return np.array([getattr(body, key) for body in bodies], np.float64)[classes]

    count = len(classes)
    group = np.zeros(count, VEHICLE)
    group["vehicle_class"], group["entry_lane"] = classes, -1
    group["is_heavy"] = (classes == _TRUCK) | (classes == _BUS)
    group["has_priority"] = (classes == _CARPOOL) | (classes == _BUS)
    group["is_courteous"] = _chosen(traffic.merging.courteous_pct, count, random)
    group["length_m"], group["braking_mps2"] = by_kind("length_m"), by_kind("braking_mps2")
    group["max_mps"] = by_kind("top_speed_kmh") / 3.6
    group["speed_factor"] = spread(traffic.speed_spread_pct)
    group["power_mps2"] = by_kind("acceleration_mps2") * spread(traffic.driver_spread_pct)
    usual_gap_s = mean_time_gap_s(traffic) * by_kind("time_gap_factor")
    group["usual_gap_s"] = usual_gap_s * spread(traffic.driver_spread_pct)
    group["dice"] = random.integers(2**32, size=count)
    group["cap_mps"] = group["wary_mps"] = NO_CAP_MPS
    group["exit_m"], group["track"] = FAR_M, NO_TRACK
    group["passed_s"] = group["left_s"] = np.nan
    group["changed_s"] = group["noted_until_m"] = -np.inf
    return group


def _choose_exits(
    group: Records, scenario: Scenario, joins_m: float, random: np.random.Generator
) -> None:
    assert scenario.road
    for number, off_ramp in sorted(enumerate(scenario.off_ramps), key=lambda each: each[1].at_m):
        if off_ramp.at_m >= joins_m + _EXIT_REACH_M:
            leaves = _chosen(off_ramp.share_pct, len(group), random) & (group["exit_m"] == FAR_M)
            group["exit_m"][leaves], group["exit"][leaves] = off_ramp.at_m, number
            # The outermost lane leads to the exit, and so does any that ends there.
            before, after = (scenario.road.lanes_at(off_ramp.at_m - back_m) for back_m in (1e-6, 0))
            group["exit_lane"][leaves] = min(before - 1, after)
