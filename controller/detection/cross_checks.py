"""Each loop against the others, and against its own past.

The tests in `health.py` wait minutes for proof, and one wrong loop can light a meter or open it
wide in a single period. So a reading that the other loops contradict is doubted, and left out of
its station at once. Doubt that lasts, or keeps coming back, fails the loop.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import reduce

from controller.detection.counters import Sample
from controller.detection.health import LOCKED_PCT, MOVING_PCT, STEADY_PCT, Symptom
from controller.quantities import ASSUMED_STORAGE_VEH
from controller.reporting.records import Health
from controller.site.detectors import (
    BYPASS,
    DEMAND,
    DOWNSTREAM,
    MAINLINE,
    MID_QUEUE,
    PASSAGE,
    QUEUE,
    HealthLimits,
    Role,
)
from controller.site.file import Site
from controller.site.signal.settings import SignalSettings
from controller.smoothing import smoothed

WINDOW_S = 15.0  # one truck can fill a shorter one
_FLOW_MEMORY_S = 300
_LIGHT_PCT = 6
_EXCESS_PCT = 15
_EXCESS_VPH = 1500
_SLOW_ON_TIME_S = 1.0
_CRAWL_ON_TIME_S = 1.5  # about 15 km/h
_STANDING_ON_TIME_S = 10
_STANDING_PCT = 45
_NO_QUEUE_PCT = 30
_SURELY_VEH = 7  # where so many are expected, none comes once in a thousand times
_CARRIES_ON_SHARE = 0.7
_MISMATCH_S = 300
_UNCOUNTED_S, _UNCOUNTED_OCCUPIED_S = 55, 8
_FROZEN_S, _FROZEN_MIN_PCT = 300, 3
_EPISODES, _EPISODES_WITHIN_S, _EPISODES_CLEAR_S = 3, 3600, 600
_SPARE_VEH = 20
# The loops that a standing queue would also cover, if it covered a loop of this role.
_ALSO_COVERED = {
    QUEUE: (QUEUE, MID_QUEUE, DEMAND),
    MID_QUEUE: (MID_QUEUE, DEMAND),
}


class _Loop:
    """One loop's recent readings, and the evidence against it."""

    def __init__(self, role: Role, stream: str, lane: int) -> None:
        self.role, self.stream, self.lane = role, stream, lane
        self.on_mainline = role in MAINLINE
        self.lanes: list[_Loop] = []
        """The other sound loops of its station."""
        self.others: list[_Loop] = []
        """The other sound loops of the mainline, or of the ramp, whichever it is on."""
        self.seen = Sample(WINDOW_S, 0, 0)
        """The latest readings, over `WINDOW_S` or more."""
        self.window_s = WINDOW_S
        self.level_pct = 0.0
        """The last occupancy that was not zero: an empty loop may lie in a gap of a queue."""
        self.has_changed = False
        self.believed_pct: float | None = None
        self.usual_vph: float | None = None
        self.is_doubted = False
        self.mismatch, self.locked, self.frozen = Symptom(), Symptom(), Symptom()
        self.missed_veh = 0.0
        self._window: deque[Sample] = deque()
        self._uncounted_s = self._uncounted_occupied_s = 0.0
        self._episodes, self._undoubted_s = 0, 0.0

    def see(self, sample: Sample) -> None:
        seen = sample
        if sample.span_s < WINDOW_S:
            self._window.appendleft(sample)
            seen = reduce(Sample.plus, self._window)
            if seen.span_s >= WINDOW_S:
                self._window.pop()
        before, self.seen = self.seen, seen
        self.has_changed = seen.vehicles != before.vehicles or seen.occupied_s != before.occupied_s
        self.window_s = seen.span_s if seen.span_s > WINDOW_S else WINDOW_S
        if not seen.is_empty:
            self.level_pct = 100 * seen.occupied_s / self.window_s
        if sample.vehicles:
            self._uncounted_s = self._uncounted_occupied_s = 0.0
        elif 0 < sample.occupancy_pct < LOCKED_PCT:
            # One such span is a vehicle leaving. The next needs a vehicle that came uncounted.
            self._uncounted_occupied_s += sample.occupied_s if self._uncounted_s else 0
            self._uncounted_s += sample.span_s

    def settle(self, is_doubted: bool, span_s: float) -> None:
        if is_doubted:
            self._episodes += not self.is_doubted
            self._undoubted_s = 0.0
        else:
            self._undoubted_s += span_s
            if self._undoubted_s >= _EPISODES_WITHIN_S:
                self._episodes = 0
            self.believed_pct = self.level_pct
            # A silent ramp loop is tested against what it counted before it fell silent.
            if self.on_mainline or self.seen.vehicles:
                flow_vph = 3600 * self.seen.vehicles / self.window_s
                self.usual_vph = smoothed(self.usual_vph, flow_vph, span_s, _FLOW_MEMORY_S)
        self.is_doubted = is_doubted

    def failure(self, max_missed_veh: float) -> Health | None:
        if self.locked.tripped:
            return Health.LOCKED_ON
        if self.missed_veh > max_missed_veh:
            return Health.NO_HITS
        if (
            self._uncounted_s >= _UNCOUNTED_S
            and self._uncounted_occupied_s >= _UNCOUNTED_OCCUPIED_S
        ):
            return Health.NO_COUNTS
        if self.frozen.tripped:
            return Health.NO_CHANGE
        if self._episodes >= _EPISODES and self._undoubted_s < _EPISODES_CLEAR_S:
            return Health.INTERMITTENT
        return Health.MISMATCH if self.mismatch.tripped else None

    @property
    def is_locked(self) -> bool:
        return not self.seen.vehicles and self.level_pct >= LOCKED_PCT and not self.seen.is_empty

    @property
    def other_station(self) -> "list[_Loop]":
        return [other for other in self.others if other.role is not self.role]

    def has_filled(self, min_on_time_s: float) -> bool:
        """From nearly empty, with vehicles that slow."""
        believed_pct = self.believed_pct or 0
        is_jump = believed_pct < _LIGHT_PCT and self.level_pct > believed_pct + _EXCESS_PCT
        return is_jump and self.seen.on_time_s >= min_on_time_s

    @property
    def has_emptied(self) -> bool:
        """Where its past promised vehicles."""
        expected_veh = (self.usual_vph or 0) * self.seen.span_s / 3600
        return not self.seen.occupied_s and expected_veh >= _SURELY_VEH


class CrossChecks:
    def __init__(self, site: Site) -> None:
        self.site = site
        streams = site.streams()
        self._loops = {
            name: _Loop(loop.role, streams[name], loop.lane or 1)
            for name, loop in site.detectors.items()
        }
        self.failed: dict[str, Health] = {}
        self._sound: Sequence[str] | None = None
        self._merge: list[_Loop] = []
        self._mainline: list[_Loop] = []

    def _set_peers(self, sound: Sequence[str]) -> None:
        self._sound, peers = sound, [self._loops[name] for name in sound]
        self._mainline = [peer for peer in peers if peer.on_mainline]
        self._merge = [peer for peer in peers if peer.role is DOWNSTREAM] or self._mainline
        for loop in self._loops.values():
            alike = (peer for peer in peers if peer.on_mainline == loop.on_mainline)
            loop.others = [peer for peer in alike if peer is not loop]
            loop.lanes = [peer for peer in loop.others if peer.role is loop.role]

    def judge(
        self, samples: Mapping[str, Sample], sound: Sequence[str], offered_vph: float | None
    ) -> None:
        """Take a period's new samples. Only the `sound` loops may contradict another."""
        for name, sample in samples.items():
            self._loops[name].see(sample)
        if sound != self._sound:
            self._set_peers(sound)
        limits = self.site.health
        chatter_veh = limits.chatter_veh_per_30_s
        max_missed_veh = (self.site.queue.storage_veh or ASSUMED_STORAGE_VEH) + _SPARE_VEH
        for name, sample in samples.items():
            loop = self._loops[name]
            if loop.on_mainline:
                is_doubted = _judge_lane(loop, sample.span_s, limits)
            else:
                is_doubted = self._judge_ramp_loop(loop, sample, offered_vph)
            chatters = 30 * loop.seen.vehicles >= chatter_veh * loop.window_s
            loop.settle(is_doubted or chatters, sample.span_s)
            if failure := loop.failure(max_missed_veh):
                self.failed[name] = failure
            elif name in self.failed:
                del self.failed[name]

    def _judge_ramp_loop(self, loop: _Loop, sample: Sample, offered_vph: float | None) -> bool:
        others = loop.others
        if not sample.is_empty:
            loop.missed_veh = 0
        elif all(other.seen.is_empty for other in loop.lanes if other.stream == loop.stream):
            alongside = [other for other in others if other.stream == loop.stream]
            missed_vph = _busiest_station_vph(alongside)
            if not alongside and loop.role in _ALSO_COVERED and loop.stream == "general":
                is_peak = offered_vph is not None and not _all_under(self._mainline, _LIGHT_PCT)
                missed_vph = (loop.usual_vph or 0) * is_peak
            loop.missed_veh += missed_vph * sample.span_s / 3600
        if loop.level_pct < _STANDING_PCT and not loop.locked.is_open:
            return False
        merge = self._merge
        can_leave = _all_under(merge, MOVING_PCT) if merge else any(o.seen.vehicles for o in others)
        if loop.is_locked or loop.locked.is_open:
            # Every green moves a queue up, unless the merge or a stalled vehicle holds it.
            is_alone = can_leave and not any(other.is_locked for other in others)
            limits = self.site.health
            limit_s = max(limits.locked_on_mainline_s, 2 * self.site.signal.max_red_s)
            loop.locked.watch(
                loop.is_locked and (is_alone or None), sample.span_s, limit_s, limits.clear_s
            )
        if not can_leave or loop.seen.on_time_s < _STANDING_ON_TIME_S / 2:
            return False
        if offered_vph is not None:
            # The period's last green may have begun too late for its vehicles to be counted.
            offered_vph -= 3600 * _max_green_veh(self.site.signal) / sample.span_s
        return _stands_in_no_queue(loop, len(self.site.signal.lanes), offered_vph)

    def is_doubted(self, name: str) -> bool:
        return self._loops[name].is_doubted

    def forgive(self, name: str) -> None:
        loop = self._loops[name]
        self._loops[name] = _Loop(loop.role, loop.stream, loop.lane)
        self._sound = None
        self.failed.pop(name, None)


def _judge_lane(loop: _Loop, span_s: float, limits: HealthLimits) -> bool:
    """Whether a mainline loop is doubted in this period."""
    lanes = loop.lanes
    is_doubted = _reads_too_much(loop, lanes)
    if not (is_doubted or loop.seen.occupied_s):
        is_doubted = _reads_too_little(loop, lanes)
    is_odd = is_doubted or (_is_far_fuller(loop, lanes) and _is_far_slower(loop, lanes))
    if is_odd or loop.mismatch.is_open:
        loop.mismatch.watch(is_odd, span_s, _MISMATCH_S, limits.clear_s)
        is_locked = loop.is_locked and (is_doubted or None)
        loop.locked.watch(is_locked, span_s, limits.locked_on_mainline_s, limits.clear_s)
    elif loop.locked.is_open:
        loop.locked.watch(loop.is_locked, span_s, limits.locked_on_mainline_s, limits.clear_s)
    if not loop.has_changed or loop.frozen.is_open:
        is_same = not loop.has_changed and loop.seen.vehicles > 0
        peers, limit_s = lanes, _FROZEN_S
        if not any(other.has_changed for other in lanes):
            peers, limit_s = loop.other_station, 2 * _FROZEN_S
        moves_on = bool(peers) and all(other.has_changed for other in peers)
        is_frozen = is_same and ((moves_on and loop.level_pct > _FROZEN_MIN_PCT) or None)
        loop.frozen.watch(is_frozen, span_s, limit_s, 0)
    return is_doubted


def _reads_too_much(loop: _Loop, lanes: list[_Loop]) -> bool:
    seen, others = loop.seen, loop.others
    if seen.is_empty:
        return False
    if loop.has_filled(_SLOW_ON_TIME_S):
        # Loops that share an amplifier or a cable fail together, and cannot vouch for each other.
        others = [other for other in others if not other.has_filled(_SLOW_ON_TIME_S)]
    if not others:  # no road goes from nearly empty to a standstill
        has_past = loop.believed_pct is not None or not loop.others
        return has_past and loop.has_filled(2 * _CRAWL_ON_TIME_S)
    if _all_under(others, _LIGHT_PCT):
        max_veh = max(other.seen.vehicles / other.seen.span_s for other in others) * seen.span_s
        counts_too_many = seen.vehicles > 3 * max_veh + _EXCESS_VPH * WINDOW_S / 3600 * max(
            seen.span_s / WINDOW_S, 1
        )
        return counts_too_many or _is_far_fuller(loop, others)
    return _is_far_fuller(loop, lanes) and seen.on_time_s >= _CRAWL_ON_TIME_S


def _all_under(loops: list[_Loop], level_pct: float) -> bool:
    for loop in loops:  # noqa: SIM110 (a generator costs more than the test)
        if loop.level_pct >= level_pct:
            return False
    return True


def _is_far_fuller(loop: _Loop, others: list[_Loop]) -> bool:
    """Than loops that all flow freely."""
    for other in others:
        if other.level_pct >= STEADY_PCT or loop.level_pct <= other.level_pct + _EXCESS_PCT:
            return False
    return bool(others)


def _is_far_slower(loop: _Loop, lanes: list[_Loop]) -> bool:
    """As a loop reads that hangs on after each vehicle. So does a lane that queues for a while."""
    return all(0 < 2.5 * other.seen.on_time_s <= loop.seen.on_time_s for other in lanes)


def _reads_too_little(loop: _Loop, lanes: list[_Loop]) -> bool:
    """No occupancy, where the other lanes flow on and its own past or count promises some."""
    seen = loop.seen
    if any(other.seen.occupied_s for other in lanes):
        own_vph, peers = loop.usual_vph or 0, [other for other in lanes if not other.has_emptied]
        flowing_veh = min(other.seen.vehicles for other in peers)
    else:  # its whole station is empty, so the other station must show the traffic
        own_vph = max(each.usual_vph or 0 for each in (loop, *lanes))
        peers = loop.other_station
        flowing_veh = sum(other.seen.vehicles for other in peers) / max(len(peers), 1)
    if flowing_veh < _SURELY_VEH / 2:
        return False
    # Its past promises less where the whole road has thinned out.
    usual_vph = sum(other.usual_vph or 0 for other in peers)
    share = min(sum(other.seen.flow_vph for other in peers) / max(usual_vph, 1), 1)
    if peers[0].role is not loop.role and share < _CARRIES_ON_SHARE and not loop.is_doubted:
        return False  # the road has closed, and the other station counts what the ramp brings
    expected_veh = max(share * own_vph * seen.span_s / 3600, 2 * seen.vehicles)
    return expected_veh >= _SURELY_VEH and all(0 < each.level_pct < MOVING_PCT for each in peers)


def _busiest_station_vph(loops: list[_Loop]) -> float:
    flows_vph: defaultdict[Role, float] = defaultdict(float)
    for loop in loops:
        flows_vph[loop.role] += 0 if loop.is_doubted else loop.seen.flow_vph
    return max(flows_vph.values(), default=0.0)


def _max_green_veh(signal: SignalSettings) -> float:
    if signal.release == "full_cycle" and signal.saturation_flow_vph and signal.cycle_s:
        return signal.saturation_flow_vph * signal.cycle_s / 3600
    lanes_at_once = 1 if signal.lane_pattern == "in_turn" else len(signal.lanes)
    return signal.vehicles_per_green * lanes_at_once


def _stands_in_no_queue(loop: _Loop, lanes: int, offered_vph: float | None) -> bool:
    """A vehicle seems to stand on a ramp loop, where all else says that nothing holds it."""
    seen, others = loop.seen, loop.others
    if loop.role in (DEMAND, BYPASS) or seen.is_empty or loop.level_pct < _STANDING_PCT:
        return False
    passage = [other for other in others if other.role is PASSAGE]
    if loop.role is PASSAGE:
        if any(other.seen.on_time_s >= seen.on_time_s / 4 for other in passage):
            return False
        return seen.on_time_s >= _STANDING_ON_TIME_S / (2 if passage else 1)
    if seen.on_time_s < _STANDING_ON_TIME_S:
        return False
    covered = [other for other in others if other.role in _ALSO_COVERED[loop.role]]
    if loop.role is QUEUE and any(
        other.role is MID_QUEUE and other.lane == loop.lane for other in covered
    ):  # a queue at the stop line reaches the entrance only by way of that loop
        covered = [other for other in covered if other.role is not DEMAND]
    if any(other.level_pct >= _NO_QUEUE_PCT for other in covered + passage):
        return False
    # One lane may queue beside an empty one, so only a station that sees every lane can tell.
    roles = [other.role for other in covered if other.role is not loop.role]
    if offered_vph is None or any(roles.count(role) >= lanes for role in roles):
        return True
    half_vph = offered_vph / lanes / 2
    return len(passage) >= lanes and all(other.seen.flow_vph < half_vph for other in passage)
