"""`auto`: it spends the ramp's storage to keep the merge flowing, where it has seen that pay."""

from datetime import date
from typing import Any

from pydantic import Field

from controller.detection.traffic import Traffic
from controller.laws.auto.capacity import Capacity
from controller.laws.auto.critical import CRITICAL_SPEED_SHARE, plausible_critical_pct
from controller.laws.auto.drop import PEAK_WINDOW_S, CapacityDrop, MergeFlow, mean_drop_pct
from controller.laws.auto.merge import JUDGED_OVER_S, MergeWatch
from controller.laws.auto.rate import MergeLoad, draining_vph, holding_vph, is_spent
from controller.laws.auto.stored import Learned, read_learned
from controller.laws.auto.verdict import verdict_of
from controller.laws.base import Law, Off, RampState, RunningLaw
from controller.site.detectors import DOWNSTREAM, PASSAGE, Role
from controller.smoothing import smoothed

_HYSTERESIS_PCT = 1
_SLOW_BEFORE_MERGE_SHARE = 0.6
_USUAL_SPEED_SHARE, _MAX_SPEED_SHARE = 0.8, 0.9  # at capacity, of the free speed
_LANE_CAPACITY_VPH = 2000  # only scales the rate, until the merge has shown its own
_BUSY_WINDOW_S = 120
_LIGHT_SHARE = 0.8  # of the set point
_PLATOONS_S = 110
_NEAR_SHARE = 0.85  # of the capacity


class Auto(Law):
    least_drop_pct: float = Field(5, ge=0, le=30)
    """The capacity drop from which metering pays. A merge that loses nothing reads about 3."""

    def needs(self) -> tuple[Role, ...]:
        return (DOWNSTREAM,)

    def start(self, learned: Any, on_trust: bool) -> RunningLaw:
        return Learner(self, read_learned(learned), on_trust)


class Learner(RunningLaw):
    is_fallback = False
    manages_queue = True

    def __init__(self, settings: Auto, learned: Learned, on_trust: bool) -> None:
        self._settings = settings
        self._on_trust = on_trust
        self._merge = MergeWatch(learned)
        capacity = Capacity(
            learned.capacity_vph, learned.capacity_occupancy_pct, learned.capacity_speed_kmh
        )
        self._drop = CapacityDrop(learned.days, learned.today, capacity)
        self._faltered_on = learned.faltered_on
        self._arrivals_vph: float | None = None
        self._stands_down = False
        self._weigh_evidence(learned.pays, learned.today)

    def needs(self) -> tuple[Role, ...]:
        return self._settings.needs()

    def observe(self, traffic: Traffic, ramp: RampState) -> None:
        merge, today = self._merge, ramp.local_time.date()
        merge.observe(traffic)
        self._arrivals_vph = ramp.arrivals_vph and smoothed(
            self._arrivals_vph, ramp.arrivals_vph, traffic.period_s, _PLATOONS_S
        )
        flow = MergeFlow(
            traffic.mean(DOWNSTREAM, JUDGED_OVER_S).flow_vph,
            traffic.mean(DOWNSTREAM, PEAK_WINDOW_S),
            merge.has_queue(traffic),
            merge.is_held_from_downstream(traffic),
        )
        # Metering lifts a queue's discharge, and so would hide the drop that it is there for.
        is_evidence = not self._is_proven or ramp.offered_vph is None
        self._drop.observe(today, flow, traffic.period_s, is_evidence)
        # A site that says when to meter is not overruled.
        is_past_help = self._stands_down or (is_spent(self._steadied(ramp)) and not self._on_trust)
        self._stands_down = is_past_help and merge.has_broken_down(traffic)
        if self._is_faltering(traffic, ramp):
            self._faltered_on = today
        self._weigh_evidence(bool(self._pays), today)

    def _is_faltering(self, traffic: Traffic, ramp: RampState) -> bool:
        """Near the flow at which it broke down before, the merge has begun to slow."""
        is_near = (self._demand_share(traffic, ramp, PEAK_WINDOW_S) or 0) >= _NEAR_SHARE
        return is_near and self._merge.speeds(traffic).at_merge < self._slow_share

    def _weigh_evidence(self, has_paid: bool, today: date | None) -> None:
        self._days = self._drop.days()
        min_pct = self._settings.least_drop_pct - (_HYSTERESIS_PCT if has_paid else 0)
        has_faltered = today is not None and self._faltered_on == today
        self._pays, self._is_proven = verdict_of(self._days, min_pct, has_faltered)

    @property
    def _capacity_speed_share(self) -> float:
        """The share of its free speed that the merge keeps at capacity."""
        at_capacity_kmh = self._drop.capacity.speed_kmh
        free_kmh = self._merge.free[DOWNSTREAM].speed_kmh
        if not (at_capacity_kmh and free_kmh):
            return _USUAL_SPEED_SHARE
        return min(at_capacity_kmh / free_kmh, _MAX_SPEED_SHARE)

    @property
    def _slow_share(self) -> float:
        return min(self._capacity_speed_share, CRITICAL_SPEED_SHARE)

    def _demand_share(self, traffic: Traffic, ramp: RampState, window_s: float) -> float | None:
        """What passed the merge and what the meter held back, against the capacity."""
        if not (capacity_vph := self._drop.capacity.flow_vph):
            return None
        demand_vph = traffic.mean(DOWNSTREAM, window_s).flow_vph
        if ramp.arrivals_vph is not None and PASSAGE in traffic.now:
            demand_vph += ramp.arrivals_vph - traffic.mean(PASSAGE, window_s).flow_vph
        return demand_vph / capacity_vph

    def _steadied(self, ramp: RampState) -> RampState:
        """Its arrivals still swing with the street's signal, and the rate must not follow them."""
        if ramp.arrivals_vph is None or self._arrivals_vph is None:
            return ramp
        return ramp._replace(arrivals_vph=self._arrivals_vph)

    def _merge_load(self, traffic: Traffic) -> MergeLoad:
        sustained = traffic.mean(DOWNSTREAM, PEAK_WINDOW_S)
        capacity_vph = self._drop.capacity.flow_vph or _LANE_CAPACITY_VPH * sustained.lanes
        at_merge, before_merge = self._merge.speeds(traffic)
        # A few breakdowns give the speed at capacity only roughly.
        target_share = (self._capacity_speed_share + _USUAL_SPEED_SHARE) / 2
        flow_share = sustained.flow_vph / capacity_vph
        return MergeLoad(capacity_vph, flow_share, at_merge, target_share, before_merge)

    def is_held_from_downstream(self, traffic: Traffic) -> bool:
        return self.has_data(traffic) and self._merge.is_held_from_downstream(traffic)

    def _cannot_help(self, traffic: Traffic) -> bool:
        return self._merge.is_held_from_downstream(traffic) and self._merge.is_jammed(traffic)

    def rate_vph(self, traffic: Traffic, ramp: RampState) -> float | Off:
        if self._stands_down:
            return Off(
                "The merge has broken down and the ramp's storage is spent. Even the maximum rate "
                "would back the queue into the street."
            )
        ramp = self._steadied(ramp)
        if self._cannot_help(traffic):
            return draining_vph(ramp)
        return holding_vph(self._merge_load(traffic), ramp, traffic.period_s)

    def stays_dark(self) -> Off | None:
        if self._pays is False:
            return Off(
                f"This merge loses only {max(mean_drop_pct(self._days), 0):.0f}% of its flow when "
                "it queues, so holding cars back would not pay.",
                lends=True,
            )
        if self._pays or self._on_trust:
            return None
        return Off(
            "The meter has not seen this merge lose capacity today, or on two recent days, so it "
            "only watches.",
            lends=True,
        )

    def explain(self, traffic: Traffic, ramp: RampState) -> str:
        if self._cannot_help(traffic):
            return "The mainline's queue comes from further downstream, so the ramp is let empty."
        load = self._merge_load(traffic)
        return (
            f"Speed at the merge is {load.speed_share:.0%} of the free speed, for a target of "
            f"{load.target_speed_share:.0%}, and flow {load.flow_share:.0%} of capacity. That "
            f"leaves {load.room_vph:+.0f} veh/h on the ramp's arrivals."
        )

    def load(self, traffic: Traffic, ramp: RampState, window_s: float) -> float:
        """A queue discharges near the critical occupancy, so only its speed gives it away."""
        at_merge, before_merge = self._merge.speeds(traffic, window_s)
        slowness = max(self._slow_share - at_merge, _SLOW_BEFORE_MERGE_SHARE - before_merge)
        by_speed = 1 + slowness / CRITICAL_SPEED_SHARE if slowness > 0 else 0
        by_occupancy = traffic.mean(DOWNSTREAM, window_s).occupancy_pct / self.set_point_pct
        # In light traffic a few trucks read as a slowdown.
        if by_occupancy < _LIGHT_SHARE and window_s < _BUSY_WINDOW_S:
            by_speed = 0
        # Flow levels off as occupancy climbs, so the same margin is a smaller share of capacity.
        by_flow = (self._demand_share(traffic, ramp, max(window_s, _BUSY_WINDOW_S)) or 0) ** 2
        return max(by_speed, by_occupancy, by_flow)

    @property
    def set_point_pct(self) -> float:
        return plausible_critical_pct(self._drop.capacity.occupancy_pct or self._merge.critical_pct)

    def estimates(self) -> dict[str, float | bool | None]:
        days, capacity = [day for day in self._days if day.queued_s], self._drop.capacity
        return {
            "critical_occupancy_pct": self._merge.critical_pct,
            "free_speed_kmh": self._merge.free[DOWNSTREAM].speed_kmh,
            "capacity_vph": capacity.flow_vph,
            "capacity_occupancy_pct": capacity.occupancy_pct,
            "capacity_speed_kmh": capacity.speed_kmh,
            "capacity_drop_pct": mean_drop_pct(days) if days else None,
            "queueing_seen_s": sum(day.queued_s for day in days),
            "queueing_seen_days": len(days),
            "congestion_seen_s": sum(day.congested_s for day in self._days),
            "standing_down": self._stands_down,
            "metering_pays": self._pays,
        }

    def learned(self) -> dict[str, Any]:
        capacity = self._drop.capacity
        return Learned(
            critical_occupancy_pct=self._merge.critical_pct,
            free_speed_kmh={role: free.speed_kmh for role, free in self._merge.free.items()},
            capacity_vph=capacity.flow_vph,
            capacity_occupancy_pct=capacity.occupancy_pct,
            capacity_speed_kmh=capacity.speed_kmh,
            pays=bool(self._pays),
            today=self._drop.today,
            faltered_on=self._faltered_on,
            days=self._days,
        ).model_dump(mode="json")
