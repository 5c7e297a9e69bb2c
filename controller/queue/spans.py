"""The ramp's loops by lane, and their readings in spans that count each vehicle once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from controller.detection.traffic import Measure, Stations, mean_of
from controller.reporting.records import LoopReport
from controller.site.detectors import DEMAND, MID_QUEUE, PASSAGE, QUEUE, Role
from controller.site.file import Site

_ROLES = (QUEUE, MID_QUEUE, DEMAND, PASSAGE)


@dataclass(slots=True)
class Span:
    span_s: float
    offered_vph: float | None
    ramp: Stations
    lanes: list[Stations]
    """Each lane's own loops. A ramp of one lane has none apart from the ramp's."""


class Spans:
    """A feed slower than the period repeats its last reading. Such periods wait for the next."""

    def __init__(self, site: Site) -> None:
        self._names = {role: names for role in _ROLES if (names := site.loops(role))}
        self._lanes: list[dict[Role, list[str]]] = [{} for _ in site.signal.lanes]
        for name, loop in site.detectors.items():
            if loop.role in _ROLES and loop.lane and len(self._lanes) > 1:
                self._lanes[loop.lane - 1].setdefault(loop.role, []).append(name)
        self.open_s = 0.0
        self._offered_veh: float | None = 0.0
        self._fresh: list[tuple[Stations, list[Stations]]] = []

    def fullest_entrance_pct(self, loops: Mapping[str, LoopReport]) -> float:
        """The highest occupancy of any one lane's queue loops."""
        fullest_pct = 0.0
        for own in self._lanes:
            if QUEUE not in own:
                continue
            if read_pct := [loops[n].occupancy_pct or 0 for n in own[QUEUE] if loops[n].used]:
                fullest_pct = max(fullest_pct, sum(read_pct) / len(read_pct))
        return fullest_pct

    def add(
        self,
        period_s: float,
        stations: Stations,
        offered_vph: float | None,
        loops: Mapping[str, LoopReport] | None,
    ) -> Span | None:
        """The span that this period completes, once every station has had a new reading."""
        self.open_s += period_s
        if offered_vph is None or self._offered_veh is None:
            self._offered_veh = None
        else:
            self._offered_veh += offered_vph * period_s / 3600
        ramp, is_stale = {}, False
        for role in _ROLES:
            if role in stations:
                if loops is None or has_news(loops, self._names[role]):
                    ramp[role] = stations[role]
                elif not any(role in before for before, _ in self._fresh):
                    is_stale = True
        lanes = [_lane_stations(own, loops) if own and loops else {} for own in self._lanes]
        self._fresh.append((ramp, lanes))
        if is_stale:
            return None
        if len(self._fresh) > 1:
            ramps, lanes_by_period = zip(*self._fresh, strict=True)
            ramp, lanes = _mean(ramps), [*map(_mean, zip(*lanes_by_period, strict=True))]
        span_s, offered_veh = self.open_s, self._offered_veh
        self.restart()
        return Span(
            span_s, None if offered_veh is None else 3600 * offered_veh / span_s, ramp, lanes
        )

    def restart(self) -> None:
        self.open_s, self._offered_veh, self._fresh = 0.0, 0.0, []


def has_news(loops: Mapping[str, LoopReport], names: Iterable[str]) -> bool:
    """One of these loops has a new reading."""
    for name in names:  # noqa: SIM110 (a generator costs more than the test)
        if loops[name].period_s:
            return True
    return False


def _lane_stations(own: Mapping[Role, list[str]], loops: Mapping[str, LoopReport]) -> Stations:
    """Two loops of one role in one lane see the same vehicles, so the first sound one serves."""
    stations = {}
    for role, names in own.items():
        for name in names:
            loop = loops[name]
            if loop.used and loop.period_s:
                flow_vph = 3600 * (loop.count or 0) / loop.period_s
                stations[role] = Measure(flow_vph, loop.occupancy_pct or 0, 0)
                break
    return stations


def _mean(periods: tuple[Stations, ...]) -> Stations:
    return {
        role: mean_of(measures, measures[-1].lanes)
        for role in _ROLES
        if (measures := [stations[role] for stations in periods if role in stations])
    }
