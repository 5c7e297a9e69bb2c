"""From the kernel's arrays to an `Outcome`."""

import numpy as np
from numpy.typing import NDArray

from simulator.results.breakdown import PERIOD_S, SpaceTime, find_breakdown
from simulator.results.outcome import (
    QUEUE_PERIOD_S,
    LaneWaits,
    Merges,
    Outcome,
    RampOutcome,
    Trajectories,
    Waits,
)
from simulator.scenario import Ramp
from simulator.scenario.occupants import Occupants
from simulator.traffic.fleet import CLASSES
from simulator.traffic.kernel.state import MAINLINE, NO_TRACK, Logs, Origin, Records, World
from simulator.traffic.network import Network
from simulator.traffic.world import current_vehicles


def outcome_of(
    network: Network,
    occupants: Occupants,
    world: World,
    logs: Logs,
    now_s: float,
    trajectories: Trajectories | None,
) -> Outcome:
    tally, vehicles = world.tally[0], current_vehicles(world)
    firsts = np.searchsorted(vehicles["origin"], np.arange(len(world.origins)))
    came = [
        vehicles[first:due] for first, due in zip(firsts, world.origins["next_due"], strict=True)
    ]
    queues = logs.queues[: int(now_s / QUEUE_PERIOD_S)]
    grid = logs.grid[: int(now_s / PERIOD_S)]
    space_time = SpaceTime(grid[..., 0].copy(), grid[..., 1].copy())
    found = [find_breakdown(space_time, *ends_m) for ends_m in _bottlenecks_m(network)]
    people = np.array([occupants.of(vehicle_class) for vehicle_class in CLASSES])
    trips_s = _trip_times_s(came[MAINLINE], now_s)
    mainline_s = float(trips_s.sum())
    return Outcome(
        simulated_s=now_s,
        vehicle_updates=int(tally["updates"]),
        vehicles_in=sum(int((~group["diverted"]).sum()) for group in came),
        vehicles_out=sum(int(np.isfinite(group["left_s"]).sum()) for group in came),
        collisions=int(tally["collisions"]),
        mainline_time_veh_h=mainline_s / 3600,
        mainline_time_person_h=_person_h(trips_s, came[MAINLINE], people),
        mainline_speed_kmh=3.6 * _distance_m(came[MAINLINE]) / mainline_s if mainline_s else None,
        ramps=tuple(
            _ramp_outcome(
                ramp, world.origins[origin], came[origin], queues[:, origin], people, now_s
            )
            for origin, ramp in enumerate(network.ramps, start=1)
        ),
        space_time=space_time,
        breakdowns=tuple(breakdown for breakdown in found if breakdown),
        trajectories=trajectories,
        counts={key: int(tally[key]) for key in ("lane_changes", "missed_exits")},
    )


def _bottlenecks_m(network: Network) -> list[tuple[float, float]]:
    """The merges, the lane drops and the slow sections."""
    road = network.road
    merges = [(ramp.nose_m, ramp.taper_m) for ramp in network.ramps]
    drops = [(m, m) for m in road.lane_changes_m() if road.lanes_at(m) < road.lanes_at(m - 1)]
    slow = [
        (part.from_m, part.to_m or part.from_m)
        for part in road.sections
        if (part.speed_limit_kmh or road.speed_limit_kmh) < road.speed_limit_kmh
        or (part.time_gap_factor or 1) > 1
    ]
    return sorted({*merges, *drops, *slow})


def _trip_times_s(group: Records, now_s: float) -> NDArray[np.float64]:
    times_s = np.fmin(group["left_s"], now_s) - group["wanted_s"] + group["exit_wait_s"]
    return np.where(group["diverted"], 0, times_s)


def _person_h(times_s: NDArray[np.float64], group: Records, people: NDArray[np.float64]) -> float:
    return float((times_s * people[group["vehicle_class"]]).sum()) / 3600


def _distance_m(group: Records) -> float:
    reached_m = np.minimum(group["position_m"], group["exit_m"])
    return float(reached_m[group["track"] != NO_TRACK].sum())


def _ramp_outcome(
    ramp: Ramp,
    origin: Origin,
    came: Records,
    queues: NDArray[np.int32],
    people: NDArray[np.float64],
    now_s: float,
) -> RampOutcome:
    diverted = int(came["diverted"].sum())
    free_mps = np.minimum(ramp.speed_limit_kmh / 3.6 * came["speed_factor"], came["max_mps"])
    took_s = np.fmin(came["passed_s"], now_s) - came["wanted_s"]
    waits_s = (took_s - ramp.storage_length_m / free_mps)[~came["diverted"]].clip(min=0)
    trips_s = _trip_times_s(came, now_s)
    classes, lanes = (came[key][~came["diverted"]] for key in ("vehicle_class", "entry_lane"))
    return RampOutcome(
        name=ramp.name,
        vehicles=len(waits_s),
        time_veh_h=float(trips_s.sum() + diverted * ramp.detour_s) / 3600,
        time_person_h=_person_h(trips_s + came["diverted"] * ramp.detour_s, came, people),
        mean_wait_s=float(waits_s.sum() / max(len(waits_s), 1)),
        max_wait_s=float(waits_s.max(initial=0)),
        spillback_s=float(origin["spillback_s"]),
        queue_veh=queues[:, 0].copy(),
        stored_veh=queues[:, 1].copy(),
        diverted=diverted,
        merges=Merges(*origin["merges"].tolist()),
        position_m=ramp.nose_m,
        classes={name: Waits.of(waits_s[classes == code]) for code, name in enumerate(CLASSES)},
        lanes=tuple(
            LaneWaits(kind, Waits.of(waits_s[lanes == lane]))
            for lane, kind in enumerate(ramp.lane_kinds)
        ),
        red_runners=int(origin["red_runners"]),
    )
