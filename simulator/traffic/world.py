"""The kernel's arrays, filled from a scenario."""

from functools import cache
from math import ceil
from mmap import ACCESS_COPY, mmap

import numpy as np
from numpy.typing import NDArray

from simulator.results.breakdown import CELL_M, PERIOD_S
from simulator.results.outcome import QUEUE_PERIOD_S
from simulator.scenario import Scenario
from simulator.traffic.conditions import cells_at, first_alike, open_entrances
from simulator.traffic.fleet import draw_fleet, mean_time_gap_s, queued_gap_pct
from simulator.traffic.kernel import state
from simulator.traffic.kernel.driving.motion import HABIT_STEP_S
from simulator.traffic.kernel.state import WORD_BYTES, Records, World
from simulator.traffic.network import Network

# The kernel is compiled for one length of column, so this is ample for nearly every road. Memory
# that is never touched costs nothing. Columns a power of two apart would evict each other's cache.
_COLUMN_PLACES = 261_000
_MODELS = {
    "helly": state.HELLY,
    "gipps": state.GIPPS,
    "krauss": state.KRAUSS,
    "wiedemann": state.WIEDEMANN,
    "ghr": state.GHR,
    "idm": state.IDM,
}


def build_world(scenario: Scenario, network: Network, seed: int) -> World:
    vehicles, tracks = draw_fleet(scenario, seed), network.tracks()
    tracks["is_open"] = open_entrances(network, 0)
    vehicle_words = vehicles.view(np.uint64).reshape(len(vehicles), -1)
    places, place_words = _places(sum(map(network.places, network.spans)))
    place_words[:, tracks["front"]] = vehicle_words[[state.AHEAD_OF_ALL]].T
    place_words[:, tracks["back"]] = vehicle_words[[state.BEHIND_ALL]].T
    cells = cells_at(scenario, network, 0)
    tally = np.zeros(1, state.TALLY)
    tally["unfinished"] = len(vehicles) - state.PHANTOMS
    return World(
        rules=_rules(scenario),
        tally=tally,
        vehicles=vehicles,
        tracks=tracks,
        cells=cells,
        first_alike=first_alike(cells),
        origins=_origins(network, vehicles),
        exits=_exits(scenario),
        heads=network.heads(),
        loops=network.loops(seed),
        places=places,
        vehicle_words=vehicle_words,
        place_words=place_words,
    )


def taken_places(tracks: Records) -> NDArray[np.int64]:
    return np.concatenate([np.arange(track["front"] + 1, track["back"]) for track in tracks])


def current_vehicles(world: World) -> Records:
    """Every vehicle of the run, with those on the road brought up to date."""
    taken = taken_places(world.tracks)
    world.vehicle_words[world.places["number"][taken]] = world.place_words[:, taken].T
    return world.vehicles


def _places(needed: int) -> tuple[Records, NDArray[np.uint64]]:
    """One piece of memory, as records that lie a word apart and as the columns of their words."""
    length = _COLUMN_PLACES * ceil(needed / _COLUMN_PLACES)
    memory = mmap(-1, length * (state.VEHICLE.itemsize + WORD_BYTES), access=ACCESS_COPY)
    places = np.ndarray(needed, _by_column(length), memory, strides=[WORD_BYTES])
    return places, np.ndarray((state.VEHICLE.itemsize // WORD_BYTES, length), np.uint64, memory)


@cache
def _by_column(length: int) -> np.dtype[np.void]:
    """A vehicle's record, with each of its words in a column of this length."""
    fields = state.VEHICLE.fields
    assert fields
    places = [divmod(field[1], WORD_BYTES) for field in fields.values()]
    return np.dtype(
        {
            "names": list(fields),
            "formats": [field[0] for field in fields.values()],
            "offsets": [word * length * WORD_BYTES + byte for word, byte in places],
        },
        align=True,
    )


def _origins(network: Network, vehicles: Records) -> Records:
    origins = np.zeros(len(network.ramps) + 1, state.ORIGIN)
    entrances = [network.entrances(origin) for origin in range(len(origins))]
    origins["first_track"] = [tracks[0] for tracks in entrances]
    origins["tracks"] = [len(tracks) for tracks in entrances]
    bounds = np.searchsorted(vehicles["origin"], np.arange(len(origins) + 1))
    origins["next_in"] = origins["next_due"] = bounds[:-1]
    origins["end"] = bounds[1:]
    origins["diversion_queue"][1:] = [ramp.diversion_queue_veh for ramp in network.ramps]
    return origins


def _exits(scenario: Scenario) -> Records:
    exits = np.zeros(len(scenario.off_ramps), state.EXIT)
    for record, off_ramp in zip(exits, scenario.off_ramps, strict=True):
        if off_ramp.capacity_vph:
            record["headway_s"] = 3600 / off_ramp.capacity_vph
            record["storage_s"] = off_ramp.storage_veh * record["headway_s"]
    return exits


def _rules(scenario: Scenario) -> Records:
    traffic, step_s = scenario.traffic, scenario.step_s
    helly, wiedemann, merging = traffic.helly, traffic.wiedemann, traffic.merging
    values = {
        "step_s": step_s,
        "steps_per_s": round(1 / step_s),
        "model": _MODELS[traffic.model],
        "standstill_m": traffic.standstill_gap_m,
        "max_braking_mps2": traffic.max_braking_mps2,
        "relaxation_per_step": step_s / merging.relaxation_s,
        "habit_per_step": HABIT_STEP_S / traffic.habit_s,
        "queued_gap_share": queued_gap_pct(traffic) / 100,
        "passing_mps": traffic.passing_speed_kmh / 3.6,
        "helly_speed_gain": helly.speed_gain_per_s,
        "helly_spacing_gain": helly.spacing_gain_per_s2,
        "helly_per_top_speed": 3.6 / helly.max_speed_kmh if helly.max_speed_kmh else 0,
        "dawdling": traffic.krauss.dawdling,
        "cc2": wiedemann.cc2_m,
        "cc3": wiedemann.cc3_s,
        "cc4": wiedemann.cc4_mps,
        "cc5": wiedemann.cc5_mps,
        "cc6": wiedemann.cc6,
        "cc7": wiedemann.cc7_mps2,
        "ghr_reach_m": traffic.ghr.sensitivity_mps * mean_time_gap_s(traffic),
        "least_gap_m": merging.least_gap_m,
        "closing_s": merging.closing_s,
        "yield_mps": merging.yield_speed_mps,
        "yield_braking_mps2": merging.yield_braking_mps2,
        "forced_s": merging.forced_s,
        "forced_m": merging.forced_m,
        "grid_cell_m": CELL_M,
        "grid_period_s": PERIOD_S,
        "queue_period_s": QUEUE_PERIOD_S,
        "emergency_braking": traffic.emergency_braking,
        "lane_changing": traffic.lane_changing,
        "sousa": merging.model == "sousa",
    }
    return np.array([tuple(values[key] for key in state.RULES.names or ())], state.RULES)
