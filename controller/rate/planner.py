"""Once a period: from the stations' measurements to a decision."""

from datetime import datetime
from math import inf
from zoneinfo import ZoneInfo

from controller.commands.command import CorridorRequest
from controller.commands.overrides import ManualOverrides
from controller.detection.traffic import Stations, Traffic, is_backed_up
from controller.laws.base import Off, RampState
from controller.queue.blockage import Blockage
from controller.queue.discharge import STOP_LINE, Discharge, shows_queue
from controller.queue.estimate import QueueEstimate
from controller.queue.rules import QueueRules
from controller.queue.spans import has_news
from controller.rate.activation import Activation, MainlineLoad, judge_load
from controller.rate.law_choice import LawChoice
from controller.rate.limits import Decision, RateRequest, decide
from controller.rate.loan import Loan
from controller.reporting.events import EventLog
from controller.reporting.memory import Memory
from controller.reporting.records import LoopReport, Reason
from controller.site.detectors import BYPASS, DEMAND, PASSAGE
from controller.site.file import Site
from controller.smoothing import smoothed

_RESUME_WITHIN_S = 900
_ADVICE_PERIODS = 2
_BYPASS_SMOOTHING_S = 120


class Planner:
    def __init__(
        self,
        site: Site,
        now_s: float,
        wall_s: float,
        memory: Memory,
        overrides: ManualOverrides,
        events: EventLog,
    ) -> None:
        is_recent = abs(wall_s - (memory.saved_wall_s or inf)) <= _RESUME_WITHIN_S
        resumed_vph = memory.rate_vph if is_recent else None
        self._overrides, self._events = overrides, events
        self._adopt(site)
        self.traffic = Traffic(site.control.period_s)
        today = datetime.fromtimestamp(wall_s, self._zone).date()
        self.laws = LawChoice(site, memory.learned, overrides, events, today)
        self.queue = QueueEstimate()
        self._queue_rules = QueueRules()
        self._blockage = Blockage()
        self._bypass_vph: float | None = None
        self._discharge = Discharge()
        self._loan = Loan()
        self._activation = Activation(now_s, was_on=resumed_vph is not None)
        self._advice: CorridorRequest | None = None
        self.advice_lapses_s = inf
        self._ramp = self._ramp_at(wall_s, resumed_vph or site.control.fallback_vph)
        self.wanted, self.decision = self._decided(now_s)

    def _adopt(self, site: Site) -> None:
        self._site, self._zone, signal = site, ZoneInfo(site.site.timezone), site.signal
        self._stop_line = {role: site.loops(role) for role in STOP_LINE}
        self._counting = [role for role in STOP_LINE if site.sees_every_lane(role)]
        self._cycles_s = 2 * max(signal.cycle_s or 0, signal.max_red_s)
        self._has_platoons = signal.release == "full_cycle" or signal.vehicles_per_green > 1

    def reconfigure(self, site: Site) -> None:
        self._adopt(site)
        if site.control.period_s != self.traffic.period_s:
            stations, self.traffic = self.traffic.now, Traffic(site.control.period_s)
            self.traffic.add(stations)
        self.laws.reconfigure(site)

    @property
    def asked_by(self) -> str | None:
        """The ramp on whose behalf the corridor's request is made."""
        return self._advice.for_site if self._advice else None

    @property
    def can_hold(self) -> bool:
        """It knows its queue, and neither its law nor its schedule would refuse a corridor."""
        wanted = self.wanted
        refuses = isinstance(wanted, Off) and not (wanted.lends and self.traffic.mainline)
        return not (refuses or self._activation.is_out_of_hours or self.queue.queue_veh is None)

    def advise(self, now_s: float, advice: CorridorRequest | None) -> None:
        self._advice = advice
        keeps_s = _ADVICE_PERIODS * self._site.control.period_s
        self.advice_lapses_s = inf if advice is None else now_s + keeps_s

    def close_period(
        self,
        wall_s: float,
        stations: Stations,
        loops: dict[str, LoopReport],
        offered_vph: float | None,
    ) -> None:
        """Take a period in which the greens offered this rate, or None if the ramp ran free."""
        site, period_s = self._site, self.traffic.period_s
        self.traffic.add(stations)
        self.queue.update(site, stations, offered_vph, loops)
        taken_up_vph = self._rate_taken_up(stations, loops, offered_vph)
        more_bypass_vph = self._follow_bypass(stations)
        if taken_up_vph is not None:
            # Feedback already allows for a steady bypass flow, so only a change comes out.
            taken_up_vph -= more_bypass_vph
        self._ramp = self._ramp_at(wall_s, taken_up_vph, offered_vph)
        self.laws.close_period(self.traffic, self._ramp)
        law = self.laws.requested
        controlled = site.queue.control or bool(law and law.manages_queue)
        self._queue_rules.update(site, stations, self.queue, controlled)
        passage = stations.get(PASSAGE)
        is_stale = not has_news(loops, self._stop_line[PASSAGE if passage else DEMAND])
        self._blockage.update(passage, period_s, is_stale)
        self._discharge.update(
            stations,
            self.decision.rate_vph,
            offered_vph,
            self._cycles_s,
            period_s,
            is_stale,
            self._counting,
            self._has_platoons,
        )
        self._events.alarm("slow_release", self._discharge.problem)

    def _follow_bypass(self, stations: Stations) -> float:
        """By how much the bypass lanes' flow has risen. With their loops lost, it fades to 0."""
        before_vph, bypass = self._bypass_vph, stations.get(BYPASS)
        if bypass is None and before_vph is None:
            return 0
        flow_vph = bypass.flow_vph if bypass else 0
        self._bypass_vph = smoothed(
            before_vph, flow_vph, self.traffic.period_s, _BYPASS_SMOOTHING_S
        )
        return self._bypass_vph - (before_vph or 0)

    @property
    def calls_every_lane(self) -> bool:
        """There is a queue, whatever the demand loops say."""
        return self._queue_rules.overriding or self._discharge.lacks_greens

    def _rate_taken_up(
        self, stations: Stations, loops: dict[str, LoopReport], offered_vph: float | None
    ) -> float | None:
        """The rate in force, less the greens that the passage loops saw go unused.

        A rate far over the demand is wind-up too: a law would need minutes to come down from it.
        """
        rate_vph, passage = self.decision.rate_vph, stations.get(PASSAGE)
        if rate_vph is None or offered_vph is None or passage is None:
            return rate_vph
        if self._site.signal.release != "per_green":
            return rate_vph
        # A loop that is dead, or misses vehicles, must not talk the rate down over a queue.
        for name in self._stop_line[PASSAGE]:
            if loops[name].used and not loops[name].count:
                return rate_vph
        if shows_queue(stations) and not is_backed_up(passage):
            return rate_vph
        one_vehicle_vph = 3600 / self._site.control.period_s
        return rate_vph - max(offered_vph - passage.flow_vph - one_vehicle_vph, 0)

    def _ramp_at(
        self, wall_s: float, applied_vph: float | None, offered_vph: float | None = None
    ) -> RampState:
        control, queue = self._site.control, self.queue
        flow_vph = queue.released_vph
        if applied_vph is None:
            # A law takes over from a dark head at what the ramp carries, so it bites at once.
            flow_vph = flow_vph if queue.arrivals_vph is None else queue.arrivals_vph
            applied_vph = control.max_rate_vph if flow_vph is None else flow_vph
        applied_vph = control.limited(applied_vph)
        return RampState(
            applied_vph,
            applied_vph if flow_vph is None else flow_vph,
            queue.arrivals_vph,
            control.min_rate_vph,
            control.max_rate_vph,
            datetime.fromtimestamp(wall_s, self._zone),
            offered_vph,
            queue.queue_veh,
            self._site.queue.storage_veh,
            self._site.queue.max_wait_s,
            bypass_vph=self._bypass_vph or 0,
        )

    def decide(self, now_s: float) -> None:
        """Decide from the last period. Deciding twice from one period changes nothing."""
        if now_s >= self.advice_lapses_s:
            self.advise(now_s, None)
        self.wanted, self.decision = self._decided(now_s)

    def _decided(self, now_s: float) -> tuple[RateRequest | Off, Decision]:
        control, traffic = self._site.control, self.traffic
        wanted = self.laws.ask(traffic, self._ramp)
        ceilings = [*self._blockage.holds(control.min_rate_vph)]
        # No hold clears a ramp that a queue from downstream has blocked.
        if ceilings and (law := self.laws.in_force) and law.is_held_from_downstream(traffic):
            ceilings = []
        if self._advice is not None:
            ceilings.append(
                RateRequest(self._advice.rate_vph, Reason.COORDINATION, self._advice.why)
            )
        is_busy = traffic.mainline is not None and not traffic.is_quiet
        if isinstance(wanted, Off) and wanted.lends:
            is_asked = is_busy and self._advice is not None
            queue_veh = self.queue.queue_veh
            wanted = self._loan.wanted(now_s, wanted, is_asked, queue_veh, control.max_rate_vph)
        load = None
        if ceilings and is_busy:
            load = MainlineLoad(heavy=True, light=False)
        elif self.laws.is_served(traffic):
            load = judge_load(control, self.laws.gauge(traffic), traffic, self._ramp)
        self._activation.update(now_s, control, self._ramp, load, traffic, self.queue.queue_veh)
        floors = self._queue_rules.floors
        override = self._overrides.on_signal
        return wanted, decide(control, override, self._activation, wanted, ceilings, floors)
