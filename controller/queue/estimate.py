"""The queue and its wait, from whichever ramp loops have data.

Vehicles in less vehicles out gives the ramp's content, but miscounts pile up in it. So each period
the loops' occupancies bound it: a queue either reaches a loop or does not, and a green that nobody
took means an empty ramp.
"""

from collections import deque
from collections.abc import Iterator
from math import inf

from controller.detection.traffic import Measure, Stations
from controller.site.detectors import Role
from controller.site.file import Site

_SMOOTHING_S = 120
_REMEMBERED_S = 1800
_QUEUED_KMH = 20
_FREE_KMH = 30
_IDLE_DEMAND_PCT = 15
_STORAGE_M_PER_VEH = 7.5
_APPROACH_MPS = 15
_ASSUMED_STORAGE_VEH = 40
_PULL = 0.5  # the share of the way to a broken bound that one 30 s period covers


class QueueEstimate:
    def __init__(self) -> None:
        self.queue_veh: float | None = None
        self.arrivals_vph: float | None = None
        """Smoothed."""
        self.released_vph: float | None = None
        """Counted, or as inferred from the greens."""
        self._content_veh = 0.0
        self._cohorts: deque[float] = deque()
        self._period_s = 1.0

    def update(self, site: Site, stations: Stations, offered_vph: float | None) -> None:
        """Take a period, in which the greens offered this rate, or None if the ramp ran free."""
        self._period_s = period_s = site.control.period_s
        entrance = stations.get(Role.QUEUE) or stations.get(Role.MID_QUEUE)
        exit_ = stations.get(Role.PASSAGE) or stations.get(Role.DEMAND)
        self.released_vph = exit_.flow_vph if exit_ else None
        if entrance is None:
            self.queue_veh = self.arrivals_vph = None
            self._cohorts.clear()
            return
        self._note_arrivals(entrance.flow_vph)
        assert self.arrivals_vph is not None
        storage_veh = site.queue.storage_veh or _ASSUMED_STORAGE_VEH
        approach_s = storage_veh / len(site.signal.lanes) * _STORAGE_M_PER_VEH / _APPROACH_MPS
        driving_veh = self.arrivals_vph * approach_s / 3600
        if self.released_vph is None:
            waiting_vph = max(self._content_veh - driving_veh, 0) * 3600 / period_s
            self.released_vph = min(entrance.flow_vph + waiting_vph, offered_vph or inf)
        content_veh = self._content_veh + (entrance.flow_vph - self.released_vph) * period_s / 3600
        least, most = _bounds(site, stations, offered_vph)
        low_veh, high_veh = (driving_veh + s * (storage_veh - driving_veh) for s in (least, most))
        pull = 1 - (1 - _PULL) ** (period_s / 30)
        content_veh += pull * (min(max(content_veh, low_veh), high_veh) - content_veh)
        self._content_veh = min(max(content_veh, 0), 1.1 * storage_veh)
        # The fuller the ramp, the fewer of its vehicles are still driving up to the queue.
        free_veh = max(storage_veh - driving_veh, 1)
        self.queue_veh = max(self._content_veh - driving_veh, 0) * storage_veh / free_veh

    def _note_arrivals(self, flow_vph: float) -> None:
        before_vph = flow_vph if self.arrivals_vph is None else self.arrivals_vph
        weight = min(self._period_s / _SMOOTHING_S, 1)
        self.arrivals_vph = before_vph + weight * (flow_vph - before_vph)
        self._cohorts.appendleft(flow_vph * self._period_s / 3600)
        while len(self._cohorts) * self._period_s > _REMEMBERED_S:
            self._cohorts.pop()

    def waiting(self) -> Iterator[tuple[float, float]]:
        """For each period's arrivals still on the ramp, newest first: the longest that one of
        them has been there, and how many vehicles must leave before all of them have."""
        ahead_veh = self._content_veh
        for periods, arrived_veh in enumerate(self._cohorts):
            if ahead_veh <= 0:
                return
            if arrived_veh:
                yield (periods + min(ahead_veh / arrived_veh, 1)) * self._period_s, ahead_veh
            ahead_veh -= arrived_veh

    @property
    def wait_s(self) -> float | None:
        """How long the vehicle at the stop line has been on the ramp."""
        if self.queue_veh is None:
            return None
        return max((age_s for age_s, _ in self.waiting()), default=0.0) if self.queue_veh else 0.0


def _bounds(site: Site, stations: Stations, offered_vph: float | None) -> tuple[float, float]:
    """The least and the most share of the storage that the queue can fill."""
    least, most = 0.0, 1.0
    for role, share in ((Role.MID_QUEUE, site.queue.mid_queue_pct / 100), (Role.QUEUE, 0.9)):
        if role in stations and _is_queued(stations[role]):
            least = share
        elif role in stations and _is_free(stations[role]):
            most = min(most, share)
    if not least and _has_run_dry(site, stations, offered_vph):
        most = 0
    return least, max(least, most)


def _is_queued(loop: Measure) -> bool:
    return loop.speed_kmh is not None and loop.speed_kmh < _QUEUED_KMH and loop.occupancy_pct > 20


def _is_free(loop: Measure) -> bool:
    return loop.speed_kmh is not None and loop.speed_kmh > _FREE_KMH


def _has_run_dry(site: Site, stations: Stations, offered_vph: float | None) -> bool:
    if Role.DEMAND in stations:
        return stations[Role.DEMAND].occupancy_pct < _IDLE_DEMAND_PCT
    passage = stations.get(Role.PASSAGE)
    if offered_vph is None:
        return passage is None or not _is_queued(passage)
    one_vehicle_vph = 3600 / site.control.period_s
    return passage is not None and passage.flow_vph < 0.8 * offered_vph - one_vehicle_vph
