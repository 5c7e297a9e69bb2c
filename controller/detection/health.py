"""The five loop health tests, after MnDOT's. Each trips on a lasting symptom and clears again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from operator import attrgetter

from controller.detection.counters import Sample
from controller.reporting.records import Health
from controller.site.detectors import MAINLINE, HealthLimits, Role

_BIN_S = 27.0  # chatter and spikes are judged on 30 s bins, which may come a little short
LOCKED_PCT = 99.5
MOVING_PCT = 35  # under this, a neighbour that counts vehicles is not in a standing queue
STEADY_PCT = 13  # under this, a neighbour is not in stop-and-go traffic
_BUSY_VPH = {True: 600, False: 300}  # by whether the loop is on the mainline
_SPIKES_S = 110  # four jumps
_SPIKES_FORGOTTEN_S = 300
_SAME_PCT = 0.005
_FAILURES = (Health.LOCKED_ON, Health.CHATTER, Health.NO_HITS, Health.NO_CHANGE, Health.SPIKE)
_IS_OPEN = attrgetter("is_open")


class Symptom:
    """Trips when a symptom has been seen for long enough, and clears once it has been gone."""

    __slots__ = ("_gone_s", "_seen_s", "is_open", "tripped")

    def __init__(self) -> None:
        self._seen_s = self._gone_s = 0.0
        self.tripped = self.is_open = False

    def watch(
        self, seen: bool | None, span_s: float, trip_s: float, clear_s: float, forget_s: float = 0
    ) -> bool:
        """`seen` is None where this span tells nothing. A gap under `forget_s` keeps the count."""
        if seen:
            self._seen_s += span_s
            self._gone_s = 0
            # Spans follow the card's clock, and fall a little either side of the period.
            self.tripped |= self._seen_s >= trip_s - 0.1 * span_s
        elif seen is not None:
            self._gone_s += span_s
            if self._gone_s >= forget_s:
                self._seen_s = 0
            if self._gone_s >= clear_s - 0.1 * span_s:
                self.tripped = False
        self.is_open = self.tripped or self._seen_s > 0
        return self.tripped


@dataclass(slots=True)
class _Signs:
    """What looks wrong in one period. The last two are None until a bin is full."""

    silent: bool
    locked: bool
    frozen: bool
    chatters: bool | None
    jumped: bool | None


class LoopHealth:
    """One loop's tests."""

    def __init__(self, on_mainline: bool) -> None:
        self._under_watch = False
        """Some symptom is part way to tripping or to clearing."""
        self._on_mainline = on_mainline
        self._symptoms = [Symptom() for _ in range(7)]
        self._silent, self._silent_beside_traffic, self._frozen = self._symptoms[:3]
        self._locked, self._locked_beside_traffic, self._chatter, self._spikes = self._symptoms[3:]
        self._bin: Sample | None = None
        self._last_pct = 0.0
        self._last_bin_pct: float | None = None

    def signs(self, sample: Sample, limits: HealthLimits) -> _Signs | None:
        """None if there is nothing to judge."""
        occupancy_pct = sample.occupancy_pct
        frozen = abs(occupancy_pct - self._last_pct) < _SAME_PCT and occupancy_pct > 0
        self._last_pct = occupancy_pct
        whole = self._bin = self._bin.plus(sample) if self._bin else sample
        chatters = jumped = None
        if whole.span_s >= _BIN_S:
            bin_pct = whole.occupancy_pct
            before_pct = bin_pct if self._last_bin_pct is None else self._last_bin_pct
            self._bin, self._last_bin_pct = None, bin_pct
            chatters = 30 * whole.vehicles / whole.span_s + 0.5 >= limits.chatter_veh_per_30_s
            # A ramp loop jumps with every queue.
            jumped = self._on_mainline and abs(bin_pct - before_pct) >= limits.spike_pct
        locked = occupancy_pct >= LOCKED_PCT
        if sample.is_empty or locked or frozen or chatters or jumped or self._under_watch:
            return _Signs(sample.is_empty, locked, frozen, chatters, jumped)
        return None

    def judge(
        self, signs: _Signs, span_s: float, neighbours: list[Sample], limits: HealthLimits
    ) -> Health | None:
        """The test that it fails, if any."""
        bin_s = max(span_s, 30)
        chatters = self._chatter.watch(signs.chatters, bin_s, limits.chatter_s, limits.clear_s)
        failed = (
            self._is_locked_on(signs.locked, span_s, neighbours, limits),
            chatters,
            self._has_no_hits(signs.silent, span_s, neighbours, limits),
            self._frozen.watch(signs.frozen, span_s, limits.no_change_s, 0),
            self._has_spikes(signs.jumped, neighbours),
        )
        self._under_watch = any(map(_IS_OPEN, self._symptoms))
        return next(compress(_FAILURES, failed), None)

    def _has_no_hits(
        self, silent: bool, span_s: float, neighbours: list[Sample], limits: HealthLimits
    ) -> bool:
        limit_s = limits.no_hits_mainline_s if self._on_mainline else limits.no_hits_ramp_s
        alone = self._silent.watch(silent, span_s, limit_s, 0)
        busy_vph = _BUSY_VPH[self._on_mainline] * len(neighbours)
        telling = silent and (sum(other.flow_vph for other in neighbours) > busy_vph or None)
        limit_s = limits.no_hits_beside_traffic_s
        return self._silent_beside_traffic.watch(telling, span_s, limit_s, 0) or alone

    def _is_locked_on(
        self, locked: bool, span_s: float, neighbours: list[Sample], limits: HealthLimits
    ) -> bool:
        alone = self._locked.watch(locked, span_s, limits.locked_on_ramp_s, limits.clear_s)
        if not self._on_mainline:
            return alone
        # A standing queue also reads 100%, but not beside a lane that flows.
        telling = locked and (
            any(other.vehicles and other.occupancy_pct < MOVING_PCT for other in neighbours) or None
        )
        beside, limit_s = self._locked_beside_traffic, limits.locked_on_mainline_s
        return beside.watch(telling, span_s, limit_s, limits.clear_s) or alone

    def _has_spikes(self, jumped: bool | None, neighbours: list[Sample]) -> bool:
        """Stop-and-go waves make a sound loop jump too, but they crowd the lanes beside it."""
        spikes = jumped and max((o.occupancy_pct for o in neighbours), default=100) < STEADY_PCT
        return self._spikes.watch(spikes, 30, _SPIKES_S, _SPIKES_FORGOTTEN_S, _SPIKES_FORGOTTEN_S)


class SiteHealth:
    """The tests of a set of loops, each judged beside its healthy neighbours."""

    def __init__(self, roles: Mapping[str, Role], streams: Mapping[str, str] | None = None) -> None:
        """A loop's neighbours see the same stream of traffic. By default all loops do."""
        self.failed: dict[str, Health] = {}
        self._streams = streams or {}
        self._loops = {name: LoopHealth(role in MAINLINE) for name, role in roles.items()}
        self._roles = dict(roles)
        self._neighbours = {name: self._neighbours_of(name) for name in roles}

    def _neighbours_of(self, name: str) -> list[str]:
        role = self._roles[name]
        others = {
            other: its_role
            for other, its_role in self._roles.items()
            if other != name and self._streams.get(other) == self._streams.get(name)
        }
        if role not in MAINLINE:
            return [other for other, its_role in others.items() if its_role not in MAINLINE]
        in_station = [other for other, its_role in others.items() if its_role is role]
        return in_station or [other for other, its_role in others.items() if its_role in MAINLINE]

    def judge(self, samples: Mapping[str, Sample], limits: HealthLimits) -> None:
        """Take one period's samples, of the loops that have one."""
        for name, sample in samples.items():
            if signs := self._loops[name].signs(sample, limits):
                neighbours = self._healthy(self._neighbours[name], samples)
                role = self._roles[name]
                if signs.silent and role in MAINLINE and all(each.is_empty for each in neighbours):
                    # A whole station can die, and only the other one then shows the traffic.
                    beyond = (
                        n for n, its in self._roles.items() if its in MAINLINE and its != role
                    )
                    neighbours = self._healthy(beyond, samples)
                self.failed.pop(name, None)
                if failure := self._loops[name].judge(signs, sample.span_s, neighbours, limits):
                    self.failed[name] = failure

    def _healthy(self, names: Iterable[str], samples: Mapping[str, Sample]) -> list[Sample]:
        return [samples[name] for name in names if name in samples and name not in self.failed]

    def verdict(self, name: str) -> Health:
        return self.failed.get(name, Health.OK)

    def forgive(self, name: str) -> None:
        """Start the loop's tests afresh."""
        self.failed.pop(name, None)
        self._loops[name] = LoopHealth(self._roles[name] in MAINLINE)
