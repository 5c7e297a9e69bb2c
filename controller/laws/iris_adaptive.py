"""Minnesota's density-adaptive law, after IRIS (mnit-rtmc/iris, `KAdaptiveAlgorithm`).

It keeps its own account of the queue, and moves the rate between limits of 75 and 125% of the
demand. Here it acts as each period ends, where IRIS acts 26 s later. Its segment is the site's
two stations, and its absolute limits are the site's.
"""

from collections import deque
from enum import Enum
from math import inf
from statistics import fmean
from typing import Any

from pydantic import Field

from controller.detection.traffic import Traffic
from controller.laws.base import Law, Off, RampState, RunningLaw
from controller.quantities import QUEUED_VEHICLE_M
from controller.site.detectors import MAINLINE, Role

_JAM_VPKM = 111.8  # 180 veh/mi
_LOW_SHARE = 27.75 / 33.3  # of the desired density
_STORED_VEHICLE_M = 11.5
_DEFAULT_WAIT_S = 240
_TARGET_SHARE = 0.75  # of the wait limit, and of the storage
_MIN_SHARE, _MAX_SHARE, _FLUSH_SHARE = 0.75, 1.25, 1.5  # of the demand
_BACKED_UP_PCT = 25
_EMPTY_VEH = -5
_DEMAND_WINDOW_S = 300
_NEW_PERIOD_S = 3600  # IRIS begins afresh with each scheduled period; here, after so long dark


class IrisAdaptive(Law):
    desired_density_vpkm: float = Field(20.7, gt=0, le=100)
    """Per lane. IRIS's is 33.3 veh/mi."""

    def start(self, learned: Any, on_trust: bool) -> RunningLaw:
        return DensityAdaptive(self, on_trust)

    def next_vph(self, last_vph: float, limits_vph: tuple[float, float], vpkm: float) -> float:
        min_vph, max_vph = limits_vph
        last_vph, desired = min(max(last_vph, min_vph), max_vph), self.desired_density_vpkm
        if vpkm <= desired:
            return max_vph - (max_vph - last_vph) * vpkm / desired
        return last_vph - (last_vph - min_vph) * min((vpkm - desired) / (_JAM_VPKM - desired), 1)


class _Stage(Enum):
    NOT_STARTED = "not started"
    METERING = "metering"
    FLUSHING = "flushing"
    STOPPED = "stopped"


class _Counts:
    """Cumulative demand, passage and greens, since metering began."""

    def __init__(self) -> None:
        self._demands_vph: deque[float] = deque()
        self._backed_up_s = self._backed_up_pct_s = self._empty_s = 0.0
        self.restart()

    def restart(self) -> None:
        self._arrived_veh: deque[float] = deque([0.0])
        """Newest first."""
        self._passed_veh = self._greens = 0.0
        self._has_passage = True

    @property
    def queue_veh(self) -> float:
        return self._arrived_veh[0] - self._passed_veh if self._has_passage else 0

    def add(self, traffic: Traffic, ramp: RampState) -> None:
        period_s, wait_s = traffic.period_s, ramp.max_wait_s or _DEFAULT_WAIT_S
        entrance, passage = traffic.now.get(Role.QUEUE), traffic.now.get(Role.PASSAGE)
        occupancy_pct = entrance.occupancy_pct if entrance else 0
        self._note_extremes(occupancy_pct, period_s)
        self._has_passage &= passage is not None
        self._passed_veh += passage.flow_vph * period_s / 3600 if passage else 0
        self._greens += (ramp.offered_vph or 0) * period_s / 3600
        counted_veh = (entrance.flow_vph if entrance else ramp.max_rate_vph) * period_s / 3600
        queue_veh = self.queue_veh + counted_veh if self._has_passage else 0
        covered = (occupancy_pct - _BACKED_UP_PCT) / (100 - _BACKED_UP_PCT)
        full = max(covered, min(2 * self._backed_up_s / wait_s, 1))
        empty = min(2 * self._empty_s / wait_s, 1)
        storage_veh = _storage_veh(ramp) or 0
        room_veh = storage_veh - max(queue_veh, 0) if self._has_passage else storage_veh / 3
        demand_veh = max(counted_veh + full * room_veh - empty * queue_veh, 0)
        _push(self._arrived_veh, self._arrived_veh[0] + demand_veh, wait_s / period_s)
        _push(self._demands_vph, demand_veh * 3600 / period_s, _DEMAND_WINDOW_S / period_s)

    def _note_extremes(self, occupancy_pct: float, period_s: float) -> None:
        """For how long the queue has covered the entrance, or the ramp has been empty."""
        if occupancy_pct > _BACKED_UP_PCT:
            self._backed_up_s += period_s
            self._backed_up_pct_s += occupancy_pct * period_s
        else:
            self._backed_up_s = self._backed_up_pct_s = 0
        has_spare_greens = self._passed_veh - self._greens < _EMPTY_VEH
        is_empty = self.queue_veh < _EMPTY_VEH or has_spare_greens
        is_empty &= self._has_passage and not self._backed_up_s
        self._empty_s = self._empty_s + period_s if is_empty else 0
        if self._empty_s > 60 and has_spare_greens:
            self._greens = self._passed_veh

    def limits_vph(self, ramp: RampState, period_s: float, max_share: float) -> tuple[float, float]:
        demand_vph = min_vph = fmean(self._demands_vph)
        if self._has_passage:
            target_s = _TARGET_SHARE * (ramp.max_wait_s or _DEFAULT_WAIT_S)
            steps = max(round(target_s / period_s), 1)
            excess_veh = self.queue_veh + demand_vph * target_s / 3600
            excess_veh -= _TARGET_SHARE * (_storage_veh(ramp) or inf)
            for_storage_vph = excess_veh * 3600 / (steps * period_s)
            for_wait_vph = max(
                (arrived_veh - self._passed_veh) * 3600 / ((steps - age) * period_s)
                for age, arrived_veh in zip(range(steps), self._arrived_veh, strict=False)
            )
            for_backup_vph = demand_vph * (0.5 + self._backed_up_pct_s / 30 / 200)
            min_vph = max(_MIN_SHARE * demand_vph, for_storage_vph, for_wait_vph, for_backup_vph)
        min_vph = min(max(min_vph, ramp.min_rate_vph), ramp.max_rate_vph)
        return min_vph, min(max(max_share * demand_vph, min_vph), ramp.max_rate_vph)


def _storage_veh(ramp: RampState) -> float | None:
    return ramp.storage_veh and ramp.storage_veh * QUEUED_VEHICLE_M / _STORED_VEHICLE_M


def _push(history: deque[float], value: float, length: float) -> None:
    history.appendleft(value)
    while len(history) > max(round(length), 1):
        history.pop()


def segment_vpkm(traffic: Traffic) -> float:
    """The densest stretch that begins at the first station."""
    stations = [traffic.mean(role, 60).density_vpkm for role in MAINLINE if role in traffic.now]
    return max(stations[0], fmean(stations))


class DensityAdaptive(RunningLaw):
    is_fallback = False

    def __init__(self, settings: IrisAdaptive, on_trust: bool) -> None:
        self._settings, self._on_trust = settings, on_trust
        self._stage = _Stage.METERING if on_trust else _Stage.NOT_STARTED
        self._counts = _Counts()
        self._densities_vpkm: deque[float] = deque()
        self._limits_vph = (0.0, inf)
        self._rate_vph: float | None = None
        self._dark_s = 0.0

    def has_data(self, traffic: Traffic) -> bool:
        return traffic.mainline is not None

    def observe(self, traffic: Traffic, ramp: RampState) -> None:
        period_s = traffic.period_s
        vpkm = segment_vpkm(traffic)
        _push(self._densities_vpkm, vpkm, 600 / period_s)
        if self._on_trust and ramp.offered_vph is None:
            self._counts.restart()
            self._rate_vph = None
        self._counts.add(traffic, ramp)
        max_share = _FLUSH_SHARE if self._stage is _Stage.FLUSHING else _MAX_SHARE
        self._limits_vph = self._counts.limits_vph(ramp, period_s, max_share)
        self._dark_s = 0 if self._is_lit else self._dark_s + period_s
        before, self._stage = self._stage, self._next_stage(period_s)
        if self._stage is _Stage.METERING is not before:
            self._counts.restart()
            self._rate_vph = None
        if self._rate_vph is None:
            is_counted = Role.PASSAGE in traffic.now
            self._rate_vph = traffic.mean(Role.PASSAGE, 90).flow_vph if is_counted else inf
        self._rate_vph = self._settings.next_vph(self._rate_vph, self._limits_vph, vpkm)
        if self._stage is _Stage.FLUSHING:
            self._rate_vph = self._limits_vph[1]

    def _next_stage(self, period_s: float) -> _Stage:
        def load(window_s: float) -> float:
            recent = list(self._densities_vpkm)[: max(round(window_s / period_s), 1)]
            return fmean(recent) / self._settings.desired_density_vpkm

        match self._stage:
            case _Stage.NOT_STARTED if load(120) > 1:
                return _Stage.METERING
            case _Stage.METERING if max(load(120), load(600)) < _LOW_SHARE and not self._on_trust:
                return _Stage.FLUSHING
            case _Stage.FLUSHING if self._counts.queue_veh < 1:
                return _Stage.STOPPED
            case _Stage.STOPPED if load(300) > 1:
                return _Stage.METERING
            case _Stage.STOPPED if self._dark_s >= _NEW_PERIOD_S:
                return _Stage.NOT_STARTED
        return self._stage

    @property
    def _is_lit(self) -> bool:
        return self._stage in (_Stage.METERING, _Stage.FLUSHING)

    def rate_vph(self, traffic: Traffic, ramp: RampState) -> float | Off:
        if not self._is_lit:
            return Off(f"Density is under {self._settings.desired_density_vpkm:g} veh/km.")
        return ramp.applied_vph if self._rate_vph is None else self._rate_vph

    def explain(self, traffic: Traffic, ramp: RampState) -> str:
        if not self._densities_vpkm:
            return "The rate in force holds until a period has been measured."
        return (
            f"Density is {self._densities_vpkm[0]:.1f} veh/km, for a target of "
            f"{self._settings.desired_density_vpkm:g}. The ramp is {self._stage.value}, within "
            f"{self._limits_vph[0]:.0f} to {self._limits_vph[1]:.0f} veh/h."
        )

    def load(self, traffic: Traffic, ramp: RampState, window_s: float) -> float:
        return float(self._is_lit)
