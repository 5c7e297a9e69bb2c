"""Once a period: from the stations' measurements to a decision."""

from datetime import datetime
from math import inf
from typing import Any
from zoneinfo import ZoneInfo

from controller.activation import Activation, Demand, judge_demand
from controller.arbiter import Bid, Decision, decide
from controller.detection.traffic import Stations, Traffic
from controller.laws import LAW_NAMES, NO_LAW
from controller.laws.base import Off, Ramp, Rule
from controller.locks import Locks
from controller.memory import Memory
from controller.orders import Advice
from controller.outbox import Outbox
from controller.queue.blockage import Blockage
from controller.queue.estimate import QueueEstimate
from controller.queue.rules import QueueRules
from controller.records import Reason
from controller.site.detectors import Role
from controller.site.file import Site

FALLBACK = "fallback"
_RESUME_WITHIN_S = 900
_ADVICE_PERIODS = 2


class Planner:
    def __init__(
        self, site: Site, now_s: float, wall_s: float, memory: Memory, locks: Locks, outbox: Outbox
    ) -> None:
        self._locks, self._outbox = locks, outbox
        self._learned = dict(memory.learned)
        self._laws: dict[str, Rule] = {}
        self._have_observed: set[str] = set()
        self.traffic = Traffic(site.control.period_s)
        self.queue = QueueEstimate()
        self._queue_rules = QueueRules()
        self._blockage = Blockage()
        self.reconfigure(site)
        is_recent = abs(wall_s - (memory.saved_wall_s or inf)) <= _RESUME_WITHIN_S
        resumed_vph = memory.rate_vph if is_recent else None
        self._activation = Activation(now_s, was_on=resumed_vph is not None)
        self._advice: Advice | None = None
        self.advice_lapses_s = inf
        self.law_name = self._law_before = self.requested_law
        self._has_measured = False
        self._ramp = self._ramp_at(wall_s, resumed_vph or site.control.blind_rate_vph)
        self.decide(now_s)

    def reconfigure(self, site: Site) -> None:
        self._site = site
        self._zone = ZoneInfo(site.site.timezone)
        if site.control.period_s != self.traffic.period_s:
            stations, self.traffic = self.traffic.now, Traffic(site.control.period_s)
            self.traffic.add(stations)
        learned, self._laws = self.learned(), {}
        on_trust = site.control.activation != "traffic"
        for name in LAW_NAMES:
            if law := site.control.settings_of(name):
                try:
                    self._laws[name] = law.start(learned.get(name), on_trust)
                except ValueError:
                    self._laws[name] = law.start(None, on_trust)
                    detail = f"What {name} had learned cannot be read, so it learns afresh."
                    self._outbox.note("learned_state_lost", name, detail)

    @property
    def requested_law(self) -> str:
        return self._locks.law or self._site.control.law

    @property
    def law(self) -> Rule | None:
        return self._laws.get(self.law_name)

    def learned(self) -> dict[str, Any]:
        for name in self._have_observed & self._laws.keys():
            if learned := self._laws[name].learned():
                self._learned[name] = learned
        return dict(self._learned)

    def beliefs(self) -> dict[str, float | bool | None]:
        law = self._laws.get(self.requested_law)
        return law.beliefs() if law else {}

    def advise(self, now_s: float, advice: Advice | None) -> None:
        self._advice = advice
        self.has_news = True
        keeps_s = _ADVICE_PERIODS * self._site.control.period_s
        self.advice_lapses_s = inf if advice is None else now_s + keeps_s

    def close_period(self, wall_s: float, stations: Stations, offered_vph: float | None) -> None:
        """Take a period in which the greens offered this rate, or None if the ramp ran free."""
        self.traffic.add(stations)
        self.queue.update(self._site, stations, offered_vph)
        law = self._laws.get(self.requested_law)
        if law and law.can_run(self.traffic):
            law.observe(self.traffic)
            self._have_observed.add(self.requested_law)
        controlled = self._site.queue.control or bool(law and law.manages_queue)
        self._queue_rules.update(self._site, stations, self.queue, controlled)
        self._blockage.update(stations.get(Role.PASSAGE), self.traffic.period_s)
        self._law_before = self.law_name
        self._has_measured = True
        self._ramp = self._ramp_at(wall_s, self._rate_taken_up(stations, offered_vph))

    def _rate_taken_up(self, stations: Stations, offered_vph: float | None) -> float | None:
        """The rate in force, less the greens that the passage loops saw go unused.

        A rate far over the demand is wind-up too: a law would need minutes to come down from it.
        """
        rate_vph, passage = self.decision.rate_vph, stations.get(Role.PASSAGE)
        if rate_vph is None or offered_vph is None or passage is None or not passage.flow_vph:
            return rate_vph
        if self._site.signal.release != "per_green":
            return rate_vph
        one_vehicle_vph = 3600 / self._site.control.period_s
        return rate_vph - max(offered_vph - passage.flow_vph - one_vehicle_vph, 0)

    def _ramp_at(self, wall_s: float, applied_vph: float | None) -> Ramp:
        control, queue = self._site.control, self.queue
        flow_vph = queue.released_vph
        if applied_vph is None:
            # A law takes over from a dark head at what the ramp carries, so it bites at once.
            flow_vph = flow_vph if queue.arrivals_vph is None else queue.arrivals_vph
            applied_vph = control.max_rate_vph if flow_vph is None else flow_vph
        applied_vph = control.limited(applied_vph)
        return Ramp(
            applied_vph,
            applied_vph if flow_vph is None else flow_vph,
            queue.arrivals_vph,
            control.min_rate_vph,
            control.max_rate_vph,
            datetime.fromtimestamp(wall_s, self._zone),
        )

    def decide(self, now_s: float) -> None:
        """Decide from the last period. Deciding twice from one period changes nothing."""
        control = self._site.control
        if now_s >= self.advice_lapses_s:
            self.advise(now_s, None)
        self.has_news = False
        self._choose_law()
        self.wanted = self._ask_law()
        demand = self._judge_demand()
        ceilings = [*self._blockage.holds(control.min_rate_vph)]
        if self._advice is not None:
            ceilings.append(Bid(self._advice.rate_vph, Reason.COORDINATION, self._advice.why))
        if ceilings:
            demand = Demand(heavy=True, light=False)
        self._activation.update(now_s, control, self._ramp, demand, self.queue.queue_veh)
        self.decision: Decision = decide(
            control,
            self._locks.on_signal,
            self._activation,
            self.wanted,
            ceilings,
            self._queue_rules.floors,
        )

    @property
    def _is_served(self) -> bool:
        return self.law is None or self.law.can_run(self.traffic)

    def _judge_demand(self) -> Demand | None:
        if not self._is_served:
            return None
        gauge = self.law
        if gauge and not gauge.gauges_load:
            gauge = self._laws.get(self._stand_in())
        return judge_demand(self._site.control, gauge, self.traffic, self._ramp)

    def _stand_in(self) -> str:
        able = (n for n, law in self._laws.items() if law.stands_in and law.can_run(self.traffic))
        return next(able, FALLBACK)

    def _choose_law(self) -> None:
        """The requested law or, if its loops are lost, the first that the others can serve."""
        requested, before = self.requested_law, self.law_name
        self.law_name = requested
        if self._has_measured and not self._is_served:
            self.law_name = self._stand_in()
        if self.law_name != before:
            self._outbox.note("law", self.law_name, f"{self.law_name} takes over from {before}.")
        degraded = f"{requested} has lost its loops, so {self.law_name} sets the rate."
        self._outbox.alarm("degraded", None if self.law_name == requested else degraded)

    def _ask_law(self) -> Bid | Off:
        control, law, ramp = self._site.control, self.law, self._ramp
        if self.law_name == NO_LAW:
            return Off("No law is set: the meter only measures.")
        if law is None:
            why = "No law has the loops that it needs, so the fallback rate holds."
            bid = Bid(control.blind_rate_vph, Reason.FALLBACK, why)
        elif not law.can_run(self.traffic):
            return Bid(ramp.applied_vph, Reason.START, "The first period is being measured.")
        else:
            rate_vph = law.rate_vph(self.traffic, ramp)
            if isinstance(rate_vph, Off):
                return rate_vph
            why = law.explain(self.traffic, ramp)
            bid = Bid(rate_vph, Reason.LAW, why)
        if self.law_name == self._law_before:
            return bid
        # Whichever law takes over goes half way in its first period, so that the rate has no bump.
        halfway_vph = (ramp.applied_vph + control.limited(bid.rate_vph)) / 2
        return Bid(halfway_vph, bid.reason, f"{bid.why} It is reached in two steps.")
