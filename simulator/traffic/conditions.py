"""What each few metres of each track ask of a driver at a given time: limits, ends, ways out."""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from simulator.scenario import Scenario
from simulator.scenario.events import Incident, TimeWindow
from simulator.traffic.kernel.state import CELL, CELL_M, FAR_M, MAINLINE, NO_TRACK, Records
from simulator.traffic.network import Network, Span

Floats = NDArray[np.float64]

WARNING_M = 400.0  # drivers leave a mainline lane this far before it ends
_EASING_MPS2 = 1.0  # towards a lower limit
_PAST_THE_LINE_M = 15.0
_BLOCKED = -2  # stands in `escape` only until the tracks are linked
_MERGE_SIGN_M = 600.0
_SHUN_MPS = (5.0, 2.0)  # in the lane that a ramp joins, and in the next
_VIEW_M = 60.0  # before the nose, ramp and mainline drivers see each other


def change_times_s(scenario: Scenario) -> list[float]:
    """When conditions change, latest first."""
    windows: list[TimeWindow] = [*scenario.incidents, *scenario.rain]
    windows += [barrier for ramp in scenario.ramps for barrier in ramp.barriers]
    times_s = {time_s for window in windows for time_s in (window.from_s, window.to_s) if time_s}
    return sorted(times_s, reverse=True)


def open_entrances(network: Network, time_s: float) -> NDArray[np.bool_]:
    """For each track, whether no barrier closes it."""
    is_open = np.ones(len(network.spans), np.bool_)
    for origin, ramp in enumerate(network.ramps, start=1):
        for barrier in ramp.barriers:
            is_open[network.entrances(origin)[barrier.lane - 1]] &= not barrier.holds(time_s)
    return is_open


def cells_at(scenario: Scenario, network: Network, time_s: float) -> Records:
    incidents = [incident for incident in scenario.incidents if incident.holds(time_s)]
    tracks = [_track_cells(network, span, incidents) for span in network.spans]
    _link_mainline(network, tracks)
    for origin in range(1, len(network.ramps) + 1):
        _link_ramp(network, origin, tracks)
        for number in network.entrances(origin):
            tracks[number]["power_factor"] = scenario.traffic.ramp_acceleration_factor
    for span, own in zip(network.spans, tracks, strict=True):
        for side, neighbours in enumerate((own["left"], own["right"])):
            for number in set(neighbours.tolist()) - {NO_TRACK}:
                along = np.flatnonzero(neighbours == number)
                beside = along + span.columns.start - network.spans[number].columns.start
                own["beside_shun_mps"][along, side] = tracks[number]["shun_mps"][beside]
        own["alike_until_m"] = _alike_until_m(span, own)
    cells = np.concatenate(tracks, dtype=CELL)
    for rain in [rain for rain in scenario.rain if rain.holds(time_s)][-1:]:
        cells["limit_mps"] *= rain.speed_factor
        cells["gap_factor"] *= rain.time_gap_factor
        cells["power_factor"] *= rain.acceleration_factor
    return cells


def _starts_m(span: Span) -> Floats:
    return CELL_M * np.arange(span.columns.start, span.columns.stop, dtype=np.float64)


def first_alike(cells: Records) -> NDArray[np.uint32]:
    starts_run = np.append(True, cells[1:] != cells[:-1])
    return np.maximum.accumulate(np.arange(len(cells), dtype=np.uint32) * starts_run)


def _alike_until_m(span: Span, cells: Records) -> Floats:
    changes_m = np.where(cells[1:] != cells[:-1], _starts_m(span)[1:], FAR_M)
    return np.minimum.accumulate(np.append(changes_m, FAR_M)[::-1])[::-1]


def _track_cells(network: Network, span: Span, incidents: list[Incident]) -> Records:
    road, starts_m = network.road, _starts_m(span)
    cells = np.zeros(len(starts_m), CELL)
    cells["left"] = cells["right"] = cells["outer"] = cells["escape"] = NO_TRACK
    cells["gap_factor"] = cells["power_factor"] = 1
    cells["stop_m"] = span.end_m if span.end_m < road.length_m else FAR_M
    limit_kmh = np.full(len(cells), road.speed_limit_kmh, np.float64)
    for part in road.sections:
        inside = (starts_m >= part.from_m) & (starts_m < (part.to_m or FAR_M))
        if part.speed_limit_kmh:
            limit_kmh[inside] = part.speed_limit_kmh
        if part.time_gap_factor:
            cells["gap_factor"][inside] = part.time_gap_factor
    if span.origin == MAINLINE:
        for incident in incidents:
            _obstruct(network, span, incident, cells, limit_kmh)
    else:
        ramp = network.ramps[span.origin - 1]
        at_nose_kmh = limit_kmh[min(int(np.searchsorted(starts_m, ramp.nose_m)), len(cells) - 1)]
        limit_kmh[starts_m < ramp.nose_m] = ramp.run_up_speed_kmh or at_nose_kmh
        limit_kmh[starts_m < ramp.stop_line_m] = ramp.speed_limit_kmh
        cells["gap_factor"][starts_m < ramp.nose_m] = 1
    cells["limit_mps"] = _eased(limit_kmh / 3.6)
    return cells


def _obstruct(
    network: Network, span: Span, incident: Incident, cells: Records, limit_kmh: Floats
) -> None:
    starts_m = _starts_m(span)
    inside = (starts_m >= incident.at_m) & (starts_m < incident.at_m + incident.length_m)
    if incident.speed_limit_kmh:
        limit_kmh[inside] = np.minimum(limit_kmh[inside], incident.speed_limit_kmh)
    if inside.any() and network.road.lanes_at(incident.at_m) - span.lane in incident.lanes:
        # Vehicles that are already level with it drive on, so its own cells have no stop.
        first = int(inside.argmax())
        cells["stop_m"][:first] = np.minimum(cells["stop_m"][:first], starts_m[first])
        cells["escape"][inside] = _BLOCKED


def _eased(limit_mps: Floats) -> Floats:
    """No cell's limit is higher than a driver can ease down from to the limits ahead."""
    shed = 2 * _EASING_MPS2 * CELL_M * np.arange(len(limit_mps))
    squared: Floats = np.minimum.accumulate((limit_mps**2 + shed)[::-1])[::-1] - shed
    return np.sqrt(squared)


def _link_mainline(network: Network, tracks: list[Records]) -> None:
    """Give each cell the neighbours that stay open, and a way out where its own lane does not."""
    mainline = [(n, span) for n, span in enumerate(network.spans) if span.origin == MAINLINE]
    lanes = max(span.lane for _, span in mainline) + 1
    # By lane and by cell of the whole road, with a missing lane on either side.
    shape = (lanes + 2, int(network.road.length_m / CELL_M) + 4)
    track_at, clear_m = np.full(shape, NO_TRACK), np.zeros(shape)
    for number, span in mainline:
        columns = np.arange(ceil(span.start_m / CELL_M), ceil(span.end_m / CELL_M))
        own = tracks[number][columns - span.columns.start]
        track_at[span.lane + 1, columns] = number
        room_m = np.minimum(own["stop_m"] - columns * CELL_M, WARNING_M)
        clear_m[span.lane + 1, columns] = np.where(own["escape"] == _BLOCKED, 0, room_m)
    for number, span in mainline:
        along = slice(span.columns.start, span.columns.stop)
        _link_track(tracks[number], span, track_at[:, along], clear_m[:, along])


def _link_track(cells: Records, span: Span, track_at: NDArray[np.int64], clear_m: Floats) -> None:
    row = span.lane + 1
    for side, beside in (("left", row - 1), ("right", row + 1)):
        cells[side] = np.where(clear_m[beside] >= WARNING_M, track_at[beside], NO_TRACK)
    cells["outer"] = np.where(clear_m[row + 1] > 0, track_at[row + 1], NO_TRACK)
    room_m = cells["stop_m"] - _starts_m(span)
    cells["escape"] = NO_TRACK
    # The nearest lane that goes further shows the way; the left wins a tie, as it is set last.
    for away in range(len(clear_m), 0, -1):
        for way in (1, -1):
            if 0 <= row + way * away < len(clear_m):
                further = clear_m[row + way * away] > room_m + CELL_M
                takes = further & (track_at[row + way] != NO_TRACK) & (clear_m[row + way] > 0)
                cells["escape"][takes] = track_at[row + way][takes]


def _link_ramp(network: Network, origin: int, tracks: list[Records]) -> None:
    ramp, entrances = network.ramps[origin - 1], network.entrances(origin)
    beside = network.mainline_track(network.spans[entrances[0]].lane - 1, ramp.nose_m)
    for away, shun_mps in enumerate(_SHUN_MPS):
        number = network.mainline_track(network.spans[beside].lane - away, ramp.nose_m)
        if number != NO_TRACK:
            starts_m, shun = _starts_m(network.spans[number]), tracks[number]["shun_mps"]
            near = (starts_m >= ramp.nose_m - _MERGE_SIGN_M) & (starts_m < ramp.taper_m)
            shun[near] = np.maximum(shun[near], shun_mps)
    released_m = ramp.stop_line_m + _PAST_THE_LINE_M
    in_view_m = max(ramp.nose_m - _VIEW_M, released_m, network.spans[beside].start_m)
    ways_out = [(beside, in_view_m), *((inner, released_m) for inner in entrances)]
    if ramp.has_two_lane_entry:
        ways_out[1] = (entrances[0], max(ramp.nose_m, released_m))
    for number, (target, from_m) in zip(entrances, ways_out, strict=False):
        span = network.spans[number]
        from_m = min(from_m, span.end_m - CELL_M - 1)
        tracks[number]["escape"][_starts_m(span) >= from_m] = target
