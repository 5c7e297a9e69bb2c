"""The coordinator: the ramps' reports in, and for each ramp a rate and the reason for it."""

from collections.abc import Sequence
from math import inf

from controller.coordination.cells import Cell, Cells
from controller.coordination.messages import RampPlan, RampReport, Roster
from controller.coordination.plan import Forecast, solve
from controller.rate.activation import QUEUE_GONE_VEH

_START_SHARE, _END_SHARE = 0.2, 0.1  # of the storage: a smaller queue is not worth a meter's stops
_FILLS_IN_S = 60
_SURGE_SHARE = 0.35  # over its arrivals, more than this can bring a ramp's own lanes to a stand
FREE = RampPlan(rate_vph=None, why="The corridor has no need to hold this ramp.")
_UNSOLVED = RampPlan(rate_vph=None, why="The ramps' reports give no plan, so no ramp is held.")


class Coordinator:
    def __init__(self, ramps: Sequence[str]) -> None:
        self.roster = Roster(ramps)
        self._cells = Cells()
        self._held: set[str] = set()
        self._last_site, self._planned_s = ramps[-1], -inf

    def hear(self, now_s: float, report: RampReport) -> dict[str, RampPlan]:
        """A plan for each ramp when the one furthest downstream reports, so once a period."""
        self.roster.hear(now_s, report)
        ramps = self.roster.fresh(now_s)
        sites = [ramp.site for ramp in ramps]
        if report.site not in sites:
            return {}
        self._cells.hear(now_s, report, ramps[: sites.index(report.site)])
        # After a start or an outage, each ramp in turn is the furthest that has been heard.
        is_due = report.site == self._last_site or now_s >= self._planned_s + report.period_s / 2
        if report.site != sites[-1] or not is_due:
            return {}
        self._planned_s = now_s
        plans = dict.fromkeys(sites, FREE)
        cells = self._cells.along(ramps)
        if any(cell.risk for cell in cells) and any(cell.ramp.available for cell in cells):
            try:
                forecasts = solve(cells)
                for place, cell in enumerate(cells):
                    plans[cell.ramp.site] = self._plan(place, cells, forecasts)
            except (RuntimeError, ValueError):  # no convergence, or figures that overflow
                plans = dict.fromkeys(sites, _UNSOLVED)
        self._held = {site for site, plan in plans.items() if plan.rate_vph}
        return plans

    def _plan(self, place: int, cells: Sequence[Cell], forecasts: Sequence[Forecast]) -> RampPlan:
        ramp, forecast = cells[place].ramp, forecasts[place]
        is_held = ramp.site in self._held
        min_queue_veh = (_END_SHARE if is_held else _START_SHARE) * ramp.storage_veh
        is_needed = forecast.relieves is not None and forecast.max_queue_veh >= min_queue_veh
        has_queue = ramp.queue_veh > max(_END_SHARE * ramp.storage_veh, QUEUE_GONE_VEH)
        # The law that learned a capacity sees each slowdown there sooner than the coordinator.
        is_own = forecast.relieves == place and ramp.congested_s is not None
        is_local = ramp.meters_locally and (is_own or forecast.relieves is None)
        if not ramp.available or is_local or not (is_needed or (is_held and has_queue)):
            return FREE
        filling_vph = (ramp.storage_veh - ramp.queue_veh) * 3600 / max(_FILLS_IN_S, ramp.period_s)
        surge_vph = (1 + _SURGE_SHARE) * ramp.arrivals_vph
        rate_vph = min(max(forecast.rate_vph, ramp.arrivals_vph - filling_vph), surge_vph)
        if rate_vph >= ramp.arrivals_vph and not has_queue:
            rate_vph = surge_vph  # at exactly its arrivals a ramp would still queue
        rate_vph = min(max(rate_vph, ramp.min_rate_vph), ramp.max_rate_vph)
        if forecast.relieves is None:
            why = "The corridor has room again, so the queue is let go, without a surge."
            return RampPlan(rate_vph=rate_vph, why=why)
        bottleneck = cells[forecast.relieves]
        share = forecasts[forecast.relieves].demand_vph / (bottleneck.ramp.capacity_vph or 1)
        why = (
            f"Traffic at {bottleneck.ramp.site} is heading for {share:.0%} of its capacity, and "
            f"moves at {bottleneck.speed_share:.0%} of the free speed. The plan stores up to "
            f"{min(forecast.max_queue_veh, ramp.storage_veh):.0f} vehicles here."
        )
        for_site = None if forecast.relieves == place else bottleneck.ramp.site
        return RampPlan(rate_vph=rate_vph, why=why, for_site=for_site)
