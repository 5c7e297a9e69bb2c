"""Measurements of loops and stations, and the recent past of them."""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from controller.site.detectors import MAINLINE, Role

MAX_WINDOW_S = 900
_QUIET_PCT, _QUIET_LANE_VPH, _QUIET_WINDOW_S = 5, 700, 120
_BACKED_UP_PCT = 25
_STANDING_S = 2.5  # on the loop, for each vehicle; one that drives off takes about half of it
_MAX_SPEED_KMH = 200  # an estimate past this says more about the loop than about the traffic


class Measure(NamedTuple):
    """A loop, or all the lanes of a station, over one period."""

    flow_vph: float
    occupancy_pct: float
    density_vpkm: float
    """Per lane."""
    lanes: int = 1

    @property
    def speed_kmh(self) -> float | None:
        """The space-mean speed, from q = k v. An empty road has none."""
        return speed_kmh(self.flow_vph / self.lanes, self.density_vpkm)


MeasureFields = tuple[float, float, float, int]
"""A `Measure`, or a plain tuple in its order, which is quicker to make."""


def speed_kmh(lane_vph: float, density_vpkm: float) -> float | None:
    if not density_vpkm:
        return None
    estimate_kmh = lane_vph / density_vpkm
    return _MAX_SPEED_KMH if estimate_kmh > _MAX_SPEED_KMH else estimate_kmh


def mean_of(measures: Sequence[MeasureFields], lanes: int) -> Measure:
    """The mean lane of these measures, for a road of so many lanes."""
    flow_vph = occupancy_pct = density_vpkm = seen_lanes = 0.0
    for its_vph, its_pct, its_vpkm, its_lanes in measures:
        flow_vph += its_vph
        occupancy_pct += its_pct
        density_vpkm += its_vpkm
        seen_lanes += its_lanes
    count = len(measures)
    return Measure(
        flow_vph * lanes / seen_lanes, occupancy_pct / count, density_vpkm / count, lanes
    )


def is_backed_up(passage: Measure | None) -> bool:
    """Vehicles stand on the passage loops, just past the stop line."""
    if passage is None or passage.occupancy_pct < _BACKED_UP_PCT:
        return False
    occupied_s_per_h = 36 * passage.occupancy_pct * passage.lanes
    return occupied_s_per_h >= _STANDING_S * passage.flow_vph


Stations = dict[Role, Measure]


class Traffic:
    """The stations that have data, period by period. A station with none is absent."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self.now: Stations = {}
        self.is_quiet = False
        """Every mainline station with data is nearly empty. No inference may light a meter then."""
        self.mainline: Role | None = None
        """The station that best shows the state of the merge."""
        self._means: dict[tuple[Role, float], Measure] = {}
        self._past: deque[Stations] = deque(maxlen=max(2, round(MAX_WINDOW_S / period_s)))

    def add(self, stations: Stations) -> None:
        self.now, self._means = stations, {}
        self._past.appendleft(stations)
        self.mainline, is_quiet = None, True
        for role in MAINLINE:
            if role in stations:
                self.mainline, is_quiet = role, is_quiet and self._is_quiet(role)
        self.is_quiet = is_quiet and self.mainline is not None

    def _is_quiet(self, role: Role) -> bool:
        # A single period is given twice the room, since a few trucks fill it.
        if self.now[role].occupancy_pct >= 2 * _QUIET_PCT and self.period_s >= _QUIET_WINDOW_S / 8:
            return False
        seen = self.mean(role, _QUIET_WINDOW_S)
        return seen.occupancy_pct < _QUIET_PCT and seen.flow_vph < _QUIET_LANE_VPH * seen.lanes

    @property
    def span_s(self) -> float:
        """How far back the measurements go."""
        return len(self._past) * self.period_s

    def before(self, role: Role) -> Measure | None:
        return self._past[1].get(role) if len(self._past) > 1 else None

    def mean(self, role: Role, window_s: float) -> Measure:
        """Over the window, of a station that has data now."""
        if window_s < 1.5 * self.period_s:
            return self.now[role]
        if (mean := self._means.get((role, window_s))) is None:
            periods = islice(self._past, round(window_s / self.period_s))
            measures = [past[role] for past in periods if role in past]
            mean = self._means[role, window_s] = mean_of(measures, self.now[role].lanes)
        return mean
