"""One ramp's part in its corridor, the same at the roadside and in the simulator."""

from math import inf

from controller.commands.command import CorridorRequest
from controller.coordination import bottleneck, hero
from controller.coordination.messages import FRESH_PERIODS, MAX_AMOUNT, RampPlan, RampReport, Roster
from controller.reporting.records import Detectors, Record, State
from controller.site.file import Site
from controller.smoothing import smoothed

_AMONG_PEERS = {"hero": hero, "bottleneck": bottleneck}
_SMOOTHING_S = 60
_LENT_WAIT_SHARE = 0.7  # of the wait limit, since the wait grows on while the rate is cut
_LIGHT_PCT = 8
_CRITICAL_SPEED_SHARE = 0.8


def _speed_share(state: State) -> float:
    """A law that has learned no free speed has a set point, near which speed sags."""
    free_kmh, occupancy_pct = state.beliefs.get("free_speed_kmh"), state.occupancy_pct or 0
    if occupancy_pct < _LIGHT_PCT:
        return 1
    if free_kmh:
        return min((state.speed_kmh or 0) / free_kmh, 1)
    return min(_CRITICAL_SPEED_SHARE * (state.target_occupancy_pct or inf) / occupancy_pct, 1)


class Member:
    def __init__(self, site: Site) -> None:
        self.site, self._settings = site, site.coordination
        self._roster = Roster(site.coordination.ramps)
        self._peers = _AMONG_PEERS.get(site.coordination.method)
        self._own: RampReport | None = None
        self._period_has_ended = False
        self._plan: RampPlan | None = None
        self._plan_until_s = -inf

    def observe(self, now_s: float, record: Record) -> RampReport | None:
        """Take each of the meter's records. Once a period this gives a report to publish."""
        self._period_has_ended |= isinstance(record, Detectors)
        if not (self._period_has_ended and isinstance(record, State)):
            return None
        self._period_has_ended = False
        report = self._report_of(record)
        self._roster.hear(now_s, report)
        if self._peers is not None:
            ramps = self._roster.fresh(now_s)
            asking = self._peers.asks(self._settings, ramps, ramps.index(report))
            report = report.model_copy(update={"asking": asking})
            self._roster.hear(now_s, report)
        self._own = report
        return report

    def hear(self, now_s: float, message: RampReport | RampPlan) -> None:
        if isinstance(message, RampPlan):
            self._plan = message
            self._plan_until_s = now_s + FRESH_PERIODS * self.site.control.period_s
        elif message.site != self.site.site.id:
            self._roster.hear(now_s, message)

    def advice(self, now_s: float) -> CorridorRequest | None:
        """Ask after each of this ramp's reports, and after each plan."""
        if self._own is None or not self._own.available:
            return None
        if self._peers is None:
            return self._plan.advice if self._plan and now_s <= self._plan_until_s else None
        requests = self._peers.requests(self._settings, self._roster.fresh(now_s), self._own)
        strictest: CorridorRequest | None = min(requests, default=None)
        return strictest

    def silent(self, now_s: float) -> list[str]:
        """Those whom this ramp should be hearing, and is not."""
        if self._peers is None:
            return ["the coordinator"] if now_s > self._plan_until_s else []
        return self._roster.silent(now_s)

    def _report_of(self, state: State) -> RampReport:
        site, stated_vph, beliefs = self.site, self._settings.capacity_vph, state.beliefs
        return RampReport(
            site=site.site.id,
            period_s=site.control.period_s,
            available=state.can_hold,
            asking=self._own is not None and self._own.asking,
            reach=self._settings.reach,
            occupancy_pct=self._smoothed_occupancy_pct(state),
            target_occupancy_pct=state.target_occupancy_pct,
            capacity_vph=min(stated_vph or beliefs.get("capacity_vph") or 0, MAX_AMOUNT) or None,
            upstream_vph=state.upstream_vph,
            downstream_vph=state.downstream_vph,
            arrivals_vph=state.arrivals_vph or 0,
            released_vph=state.released_vph or 0,
            queue_veh=state.queue_veh or 0,
            storage_veh=self._usable_storage_veh(state),
            min_rate_vph=site.control.min_rate_vph,
            max_rate_vph=site.control.max_rate_vph,
            previous_ramp_m=self._settings.previous_ramp_m,
            speed_share=_speed_share(state),
            congested_s=None if stated_vph else beliefs.get("congestion_seen_s"),
            own_queue_s=beliefs.get("queueing_seen_s") or 0,
            meters_locally=beliefs.get("metering_pays", state.wanted_vph is not None) is True,
        )

    def _smoothed_occupancy_pct(self, state: State) -> float | None:
        before_pct = self._own.occupancy_pct if self._own else None
        if state.occupancy_pct is None:
            return None
        return smoothed(before_pct, state.occupancy_pct, self.site.control.period_s, _SMOOTHING_S)

    def _usable_storage_veh(self, state: State) -> float:
        """A quiet ramp reaches its wait limit long before it is full (Little's law)."""
        queue = self.site.queue
        wait_s = _LENT_WAIT_SHARE * (queue.max_wait_s or inf)
        waiting_veh = wait_s * max(state.arrivals_vph or 0, 1) / 3600
        return max(min(queue.storage_veh or 1, waiting_veh), 1)
