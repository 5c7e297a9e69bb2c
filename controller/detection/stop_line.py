"""The calls and passages that time each green, and whether the demand loops can be believed.

A demand loop that misses vehicles holds a queue to one vehicle for each maximum red, while a
needless call costs nothing. So any doubt makes a constant call.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from math import inf

from controller.detection.counters import Sample
from controller.reporting.records import Health
from controller.signal.red_running import RedRunning
from controller.site.detectors import DEMAND, MID_QUEUE, PASSAGE, QUEUE, Role
from controller.site.file import Site
from controller.site.wiring.devices import MqttDevice

_PRESENCE_KEEPS_S = 2.0  # an older poll does not say who stands at the stop line
_REMEMBERED_VEH = 64
_PASSED_UNSEEN_VEH = 3
_MIN_HEADWAY_S = 0.75
_ENTERED_UNSEEN_VEH = 4
_OTHER_LANES_VEH = 12
_MISSING_VEH = 8
_DRIVE_DOWN_S = 60
_ALONE_CALL_S, _ALONE_FAIL_S, _ALONE_SLOW_FAIL_S = 45, 90, 300
_BUSY_HEADWAY_S = 9
_MISSED_CALLS = 5
_CALLS_CLEAR_S = 120
_OK = Health.OK
_ENTRANCE = (QUEUE, MID_QUEUE)


class _DemandLoop:
    def __init__(self, lane: int) -> None:
        self.lane = lane
        self.present: bool | None = None
        self.polled_s = -inf
        self.active_s: float | None = None
        """When it last saw a vehicle, or was first read."""
        self.present_s = self.missed_s = -inf
        self.missed_calls = 0
        self.counted_at_uncalled_green: float | None = None
        self.is_doubted = False
        self.verdict = Health.OK


class StopLineLoops:
    """Lanes count from 0."""

    def __init__(self, site: Site, is_trusted: Callable[[str], bool]) -> None:
        self._is_trusted = is_trusted
        self.calls_every_lane = False
        """Set while the queue is known without the demand loops."""
        self.red_running = RedRunning(len(site.signal.lanes))
        self.site = site
        self.lay_out(site)

    def lay_out(self, site: Site) -> None:
        self._detectors = site.detectors
        self._demand = {
            name: _DemandLoop((site.detectors[name].lane or 1) - 1) for name in site.loops(DEMAND)
        }
        self.takes_calls = bool(self._demand)
        self._at_lane: defaultdict[tuple[Role, int], list[str]] = defaultdict(list)
        for name, loop in site.detectors.items():
            self._at_lane[loop.role, (loop.lane or 1) - 1].append(name)
        self._streams = site.streams()
        self._general_lanes = sum(lane.kind == "general" for lane in site.signal.lanes)
        self._sees_red_running = {
            name: (site.detectors[name].lane or 1) - 1
            for name in site.loops(PASSAGE)
            # A message may have been long on its way.
            if not isinstance(site.devices[site.detectors[name].device], MqttDevice)
        }
        watched = (*_ENTRANCE, DEMAND, PASSAGE) if self._demand else ()
        self._vehicles_s: dict[str, deque[float]] = {
            name: deque(maxlen=_REMEMBERED_VEH) for role in watched for name in site.loops(role)
        }
        """For each recent vehicle, the earliest time at which it can have crossed the loop."""
        self.counted = dict.fromkeys((*self._vehicles_s, *site.loops(PASSAGE)), 0.0)
        """The running count of each loop whose vehicles it takes."""

    def count(self, now_s: float, name: str, sample: Sample, polled_s: float) -> None:
        self.counted[name] += sample.vehicles
        lane = self._sees_red_running.get(name)
        if lane is not None and name == self._passage_loop(lane):
            grace_s = self.site.signal.red_grace_s
            # A card that has restarted may state a shorter span than it was away for.
            since_s = min(now_s - sample.span_s, polled_s)
            self.red_running.count(lane, sample.vehicles, since_s, grace_s)
        if name in self._vehicles_s:
            vehicles = min(round(sample.vehicles), _REMEMBERED_VEH)
            self._vehicles_s[name].extend([now_s - sample.span_s] * vehicles)
            if name in self._demand:
                self._demand[name].active_s = now_s

    def sense(self, now_s: float, name: str, present: bool | None) -> None:
        if loop := self._demand.get(name):
            loop.present, loop.polled_s = present, now_s
            if present:
                loop.present_s = now_s
            if present or loop.active_s is None:
                loop.active_s = now_s

    def is_called(self, lane: int, now_s: float) -> bool:
        """A lane whose demand loop is absent, failed, doubted or silent is always called."""
        if not self.takes_calls:
            return True
        names = self._at_lane[DEMAND, lane]
        for name in names:
            loop = self._demand[name]
            if not _is_vacant(loop, now_s) or loop.is_doubted or not self._is_trusted(name):
                return True
        return self.calls_every_lane or not names

    def is_waiting(self, lane: int, now_s: float) -> bool:
        """A sound demand loop has just seen a vehicle."""
        for name in self._at_lane[DEMAND, lane]:
            loop = self._demand[name]
            if loop.present and now_s - loop.polled_s <= _PRESENCE_KEEPS_S:
                return self._is_trusted(name)
        return False

    def passed(self, lane: int) -> float | None:
        """A running count of vehicles past the stop line, if a sound loop keeps one."""
        name = self._passage_loop(lane)
        return None if name is None else self.counted[name]

    def close_period(self) -> tuple[float | None, ...]:
        """Each lane's running count of vehicles that passed on red, if a sound loop keeps one."""
        return tuple(
            self.red_running.close_period(lane, self._passage_loop(lane) in self._sees_red_running)
            for lane in range(len(self.site.signal.lanes))
        )

    def _passage_loop(self, lane: int) -> str | None:
        for name in self._at_lane[PASSAGE, lane]:
            if self._is_trusted(name):
                return name
        return None

    def begin_green(self, now_s: float, lane: int) -> None:
        """A vehicle that left between two greens with no call at either was waiting unseen."""
        signal = self.site.signal
        # Lanes that go together get greens for each other's calls, and drivers roll through those.
        beside = range(len(signal.lanes)) if signal.turns == 1 else ()
        is_shared = any(other != lane and self.is_called(other, now_s) for other in beside)
        for name in self._at_lane[DEMAND, lane]:
            loop, counted = self._demand[name], self.counted[self._passage_loop(lane) or name]
            before, loop.counted_at_uncalled_green = loop.counted_at_uncalled_green, None
            if is_shared or not _is_vacant(loop, now_s):
                continue
            loop.counted_at_uncalled_green = counted
            if before is not None:
                # A queue fills every green. One driver may only have rolled through a long one.
                is_full = counted - before >= min(signal.vehicles_per_green, 2)
                missed_calls = loop.missed_calls + is_full if counted > before else 0
                loop.missed_calls = min(missed_calls, _MISSED_CALLS)
                if loop.missed_calls == _MISSED_CALLS:
                    loop.missed_s = now_s

    def judge(self, now_s: float, is_metering: bool, mainline_is_quiet: bool) -> None:
        for name, loop in self._demand.items():
            if not is_metering:
                loop.counted_at_uncalled_green = None
            loop.is_doubted = False
            if loop.active_s is None or not _is_vacant(loop, now_s):
                is_dead = False
            elif any(self._is_trusted(other) for other in self._alongside(name) if other != name):
                is_dead = self._others_saw_vehicles(now_s, name, loop.active_s, is_metering)
            else:
                idle_s = now_s - loop.active_s if is_metering and not mainline_is_quiet else 0
                call_s, fail_s = self._max_idle_s(name)
                loop.is_doubted = idle_s >= call_s
                # While its whole card is doubted, its silence says nothing of the loop.
                is_dead = idle_s >= fail_s and self._is_trusted(name)
            if loop.verdict is Health.NO_HITS and loop.active_s is not None:
                is_dead |= loop.active_s <= loop.missed_s
            loop.verdict = _verdict(now_s, loop, is_dead)

    def _alongside(self, name: str) -> list[str]:
        """The watched loops that see the same stream of traffic as this one, itself included."""
        return [other for other in self._vehicles_s if self._streams[other] == self._streams[name]]

    def _others_saw_vehicles(
        self, now_s: float, name: str, since_s: float, is_metering: bool
    ) -> bool:
        loop, alongside = self._demand[name], self._alongside(name)

        def seen(names: list[str], until_s: float = inf) -> int:
            times_s = self._vehicles_s
            return len(
                [at_s for name in names for at_s in times_s[name] if since_s < at_s <= until_s]
            )

        def station(role: Role) -> list[str]:
            names = (other for other in alongside if self._detectors[other].role is role)
            return list(filter(self._is_trusted, names))

        passage = self._passage_loop(loop.lane)
        if passage is not None and seen([passage]) >= _PASSED_UNSEEN_VEH:
            passed_s = self._vehicles_s[passage]
            # Vehicles that follow so closely are the passage loop's own chatter.
            return not 0 < passed_s[-1] - passed_s[-3] < 2 * _MIN_HEADWAY_S
        elsewhere = max(seen(station(DEMAND)), seen(station(PASSAGE)))
        lanes = self._general_lanes if self._streams[name] == "general" else 1
        others_veh = _OTHER_LANES_VEH * max(lanes - 1, 1)
        called_lanes = {self._demand[other].lane for other in alongside if other in self._demand}
        if elsewhere and len(called_lanes) > 1:
            # Drivers may all choose other lanes, so that earns a call and is no proof of a fault.
            loop.is_doubted = is_metering and passage is None and elsewhere >= others_veh
            if max(len(station(role)) for role in _ENTRANCE) < lanes:
                idle_s = _ALONE_SLOW_FAIL_S if lanes > 2 else _ALONE_FAIL_S
                return loop.is_doubted and now_s - since_s >= idle_s
            missing_veh = max(seen(station(role)) for role in _ENTRANCE) - elsewhere
            return loop.is_doubted and missing_veh >= _MISSING_VEH
        entered = max(seen(station(role), now_s - _DRIVE_DOWN_S) for role in _ENTRANCE)
        return entered >= (others_veh if lanes > 2 else _ENTERED_UNSEEN_VEH)

    def _max_idle_s(self, name: str) -> tuple[float, float]:
        """Until a constant call, and until failure, of a loop that only its own past can test."""
        times_s = self._vehicles_s[name]
        if self._streams[name] != "general":
            # Buses may be rare, and the maximum red serves a lane that has fewer than one in each.
            red_s = self.site.signal.max_red_s
            needs_calls = not times_s or times_s[-1] - times_s[0] <= red_s * len(times_s)
            return (_ALONE_CALL_S if needs_calls else _ALONE_SLOW_FAIL_S), inf
        was_busy = not times_s or times_s[-1] - times_s[0] <= _BUSY_HEADWAY_S * len(times_s)
        return _ALONE_CALL_S, _ALONE_FAIL_S if was_busy else _ALONE_SLOW_FAIL_S

    @property
    def failed(self) -> dict[str, Health]:
        return {name: x.verdict for name, x in self._demand.items() if x.verdict is not _OK}

    def forgive(self, name: str) -> None:
        if name in self._demand:
            self._demand[name] = _DemandLoop(self._demand[name].lane)


def _is_vacant(loop: _DemandLoop, now_s: float) -> bool:
    return loop.present is False and now_s - loop.polled_s <= _PRESENCE_KEEPS_S


def _verdict(now_s: float, loop: _DemandLoop, is_dead: bool) -> Health:
    if is_dead:
        loop.missed_s, loop.missed_calls = now_s, 0
        return Health.NO_HITS
    has_recovered = loop.present_s > loop.missed_s and now_s - loop.missed_s >= _CALLS_CLEAR_S
    if loop.verdict is Health.MISSED_CALLS and has_recovered:
        loop.missed_calls = 0
    elif loop.verdict is Health.MISSED_CALLS or loop.missed_calls == _MISSED_CALLS:
        return Health.MISSED_CALLS
    return Health.OK
