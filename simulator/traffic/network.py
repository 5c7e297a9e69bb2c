"""A scenario's road as tracks, with its stop lines and loops."""

from itertools import pairwise
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from simulator.scenario import Ramp, Scenario
from simulator.scenario.layout import Mainline
from simulator.scenario.loops import placed_loops
from simulator.traffic.kernel.state import (
    BYPASS,
    CELL_M,
    DRIFT_PLACES,
    FAR_M,
    GENERAL,
    HEAD,
    LOOP,
    MAINLINE,
    NO_TRACK,
    PRIORITY,
    TRACK,
    Records,
)

_SPARE_PLACES = 8
_KINDS = {"general": GENERAL, "priority": PRIORITY, "bypass": BYPASS}


class Span(NamedTuple):
    origin: int
    lane: int
    start_m: float
    end_m: float

    @property
    def columns(self) -> range:
        """Its cells, counted along the mainline's axis, and a spare one."""
        return range(floor(self.start_m / CELL_M), floor(self.end_m / CELL_M) + 2)


class Network:
    """Mainline tracks come first, led by those that begin at 0; then each ramp's, lane 1 first."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.road
        self.road, self.ramps = scenario.road, scenario.ramps
        self.spans = _mainline_spans(self.road)
        for origin, ramp in enumerate(self.ramps, start=1):
            self.spans += _ramp_spans(self.road, ramp, origin)
        traffic = scenario.traffic
        self._shortest_m = min(
            each.length_m for each in (traffic.cars, traffic.trucks, traffic.buses)
        )

    def entrances(self, origin: int) -> list[int]:
        """The tracks on which an origin's vehicles start."""
        return [
            number
            for number, span in enumerate(self.spans)
            if span.origin == origin and (origin != MAINLINE or span.start_m == 0)
        ]

    def mainline_track(self, lane: int, position_m: float) -> int:
        """Lanes count from 0 at the median."""
        for number, span in enumerate(self.spans):
            if span[:2] == (MAINLINE, lane) and span.start_m <= position_m < span.end_m:
                return number
        return NO_TRACK

    def tracks(self) -> Records:
        tracks = np.zeros(len(self.spans), TRACK)
        for key, values in zip(Span._fields, zip(*self.spans, strict=True), strict=True):
            tracks[key] = values
        places = [self.places(span) for span in self.spans]
        cells = [len(span.columns) for span in self.spans]
        tracks["first_place"] = tracks["front"] = np.cumsum(places) - places
        tracks["back"] = tracks["front"] + 1
        tracks["first_cell"] = np.cumsum(cells) - cells
        tracks["cells_from_m"] = [CELL_M * span.columns.start for span in self.spans]
        tracks["runs_out"] = tracks["end_m"] < self.road.length_m
        tracks["opens_m"] = tracks["start_m"]
        for origin, ramp in enumerate(self.ramps, start=1):
            own = self.entrances(origin)
            tracks["opens_m"][own[0]] = ramp.nose_m
            # A ramp with no general lane would admit no other traffic, so it is open to all.
            if "general" in ramp.lane_kinds:
                tracks["kind"][own] = [_KINDS[kind] for kind in ramp.lane_kinds]
            # On a plain ramp of two lanes drivers see to the end of each; on any other, the queues.
            is_plain = len(own) <= 2 and not (ramp.has_reserved_lane or ramp.has_two_lane_entry)
            tracks["choice_m"][own] = FAR_M if is_plain else ramp.stop_line_m
        return tracks

    def places(self, span: Span) -> int:
        """Room for its vehicles bumper to bumper, as many that join in one step, and its drift."""
        vehicles = ceil((span.end_m - span.start_m) / self._shortest_m)
        return 2 * vehicles + DRIFT_PLACES + _SPARE_PLACES

    def heads(self) -> Records:
        heads = np.zeros(sum(ramp.lane_count for ramp in self.ramps), HEAD)
        lanes = [
            (place, ramp, lane, track)
            for place, ramp in enumerate(self.ramps)
            for lane, track in enumerate(self.entrances(place + 1))
        ]
        for head, (place, ramp, lane, track) in zip(heads, lanes, strict=True):
            head["ramp"], head["lane"] = place if lane < ramp.metered_lanes else -1, lane
            head["track"], head["stop_line_m"] = track, ramp.stop_line_m
            if ramp.site and (signal := ramp.site.signal).release == "per_green":
                head["per_green"], head["yellow_s"] = signal.vehicles_per_green, signal.yellow_s
                head["platoon_green_s"] = signal.platoon_green_s
        return heads

    def loops(self, seed: int) -> Records:
        """Ramp by ramp, each in the order of its site file."""
        placed = [
            (origin, loop)
            for origin, ramp in enumerate(self.ramps, start=1)
            for loop in placed_loops(self.road, ramp)
        ]
        loops = np.zeros(len(placed), LOOP)
        for record, (origin, loop) in zip(loops, placed, strict=True):
            if loop.on_mainline:
                lane = self.road.lanes_at(loop.position_m) - loop.lane
                record["track"] = self.mainline_track(lane, loop.position_m)
            else:
                record["track"] = self.entrances(origin)[loop.lane - 1]
            record["from_m"], record["to_m"] = loop.position_m, loop.position_m + loop.length_m
            record["missed_share"] = loop.missed_pct / 100
            record["doubled_share"] = loop.doubled_pct / 100
        random = np.random.default_rng([abs(seed), seed < 0, MAINLINE, 2])
        loops["salt"] = random.integers(2**63, size=len(loops))
        return loops


def _mainline_spans(road: Mainline) -> list[Span]:
    spans: list[Span] = []
    latest: dict[int, int] = {}
    for from_m, to_m in pairwise([0.0, *road.lane_changes_m(), road.length_m]):
        for lane in range(road.lanes_at(from_m)):
            if lane in latest and spans[latest[lane]].end_m == from_m:
                spans[latest[lane]] = spans[latest[lane]]._replace(end_m=to_m)
            else:
                latest[lane] = len(spans)
                spans.append(Span(MAINLINE, lane, from_m, to_m))
    return spans


def _ramp_spans(road: Mainline, ramp: Ramp, origin: int) -> list[Span]:
    lanes = enumerate(ramp.lane_ends_m, start=road.lanes_at(ramp.nose_m))
    return [Span(origin, lane, ramp.entrance_m, end_m) for lane, end_m in lanes]
