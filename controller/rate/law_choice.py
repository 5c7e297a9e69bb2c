"""Which law is in force, and what it asks for."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from controller.commands.overrides import ManualOverrides
from controller.detection.traffic import Traffic
from controller.laws import NO_LAW
from controller.laws.base import Law, Off, RampState, RunningLaw
from controller.laws.installed import SupervisedLaw
from controller.rate.limits import RateRequest
from controller.reporting.events import EventLog
from controller.reporting.records import Reason
from controller.site.file import Site

FALLBACK = "fallback"


class LawChoice:
    """The requested law or, if it fails or its loops are lost, the first that can run."""

    def __init__(
        self,
        site: Site,
        learned: Mapping[str, Any],
        overrides: ManualOverrides,
        events: EventLog,
        today: date,
    ):
        self._today = today
        self._site, self._overrides, self._events = site, overrides, events
        self._follow_calendar()
        self._learned = dict(learned)
        self._laws: dict[str, RunningLaw] = {}
        self._started_from: dict[str, tuple[Law, bool]] = {}
        self._have_observed: set[str] = set()
        self._has_measured = False
        self.name = self._name_before = self.requested_name
        self.reconfigure(site)

    def reconfigure(self, site: Site) -> None:
        """A law whose settings are unchanged carries on as it was."""
        if site.trial != self._site.trial:
            calendar = site.trial.calendar_id if site.trial else "none"
            self._events.note("trial_changed", calendar, "The [trial] table has changed.")
        self._site = site
        self._follow_calendar()
        self.learned()
        on_trust = site.control.activation != "traffic"
        tables = {name: site.control.settings_of(name) for name in site.control.law_names}
        starts = {name: (table, on_trust) for name, table in tables.items() if table}
        self._laws = {
            name: self._laws[name]
            if start == self._started_from.get(name)
            else self._start(name, on_trust)
            for name, start in starts.items()
        }
        self._started_from = starts

    def _follow_calendar(self) -> None:
        trial = self._site.trial
        self.treatment = trial.treatment_on(self._today) if trial else None
        """The law that a trial's calendar gives today."""

    def _start(self, name: str, on_trust: bool) -> RunningLaw:
        try:
            law = self._site.control.start(name, self._learned.get(name), on_trust)
        except ValueError:
            detail = f"What {name} had learned cannot be read, so it learns afresh."
            self._events.note("learned_state_lost", name, detail)
            law = self._site.control.start(name, None, on_trust)
        assert law is not None
        return law

    def forget(self) -> None:
        self._learned, self._have_observed, self._started_from = {}, set(), {}
        self.reconfigure(self._site)

    def learned(self) -> dict[str, Any]:
        for name in self._have_observed & self._laws.keys():
            if learned := self._laws[name].learned():
                self._learned[name] = learned
        return dict(self._learned)

    @property
    def requested_name(self) -> str:
        return self._overrides.law or self.treatment or self._site.control.law

    @property
    def requested(self) -> RunningLaw | None:
        return self._laws.get(self.requested_name)

    @property
    def in_force(self) -> RunningLaw | None:
        return self._laws.get(self.name)

    def close_period(self, traffic: Traffic, ramp: RampState) -> None:
        if ramp.local_time.date() != self._today:
            self._today = ramp.local_time.date()
            self._follow_calendar()
        law = self.requested
        if law and law.has_data(traffic):
            law.observe(traffic, ramp)
            self._have_observed.add(self.requested_name)
        self._name_before, self._has_measured = self.name, True

    def is_served(self, traffic: Traffic) -> bool:
        law = self.in_force
        return law is None or law.can_run(traffic)

    def gauge(self, traffic: Traffic) -> RunningLaw | None:
        """The law whose settings say when the merge is full."""
        law = self.in_force
        return self._laws.get(self._fallback(traffic)) if law and not law.gauges_load else law

    def _fallback(self, traffic: Traffic) -> str:
        able = (
            name for name, law in self._laws.items() if law.is_fallback and law.can_run(traffic)
        )
        return next(able, FALLBACK)

    def ask(self, traffic: Traffic, ramp: RampState) -> RateRequest | Off:
        requested, problem = self.requested, None
        if isinstance(requested, SupervisedLaw):
            requested.try_out(traffic, ramp)
            problem = requested.problem
        self._choose(traffic, problem)
        if self.name == NO_LAW == self.treatment:
            return Off("The trial's calendar leaves the meter dark today.")
        if self.name == NO_LAW:
            return Off("No law is set: the meter only measures.")
        # A fault must not light a meter that its own law keeps dark.
        if requested and (off := requested.stays_dark()):
            return off
        control, law = self._site.control, self.in_force
        if law is None:
            why = "No law has the loops that it needs, so the fallback rate holds."
            asked = RateRequest(control.fallback_vph, Reason.FALLBACK, why)
        elif not law.can_run(traffic):
            return RateRequest(
                ramp.applied_vph, Reason.START, "The first period is being measured."
            )
        else:
            rate_vph = law.rate_vph(traffic, ramp)
            if isinstance(rate_vph, Off):
                return rate_vph
            asked = RateRequest(rate_vph, Reason.LAW, law.explain(traffic, ramp))
        if self.name == self._name_before:
            return asked
        # Whichever law takes over goes half way in its first period, so that the rate has no bump.
        halfway_vph = (ramp.applied_vph + control.limited(asked.rate_vph)) / 2
        return RateRequest(halfway_vph, asked.reason, f"{asked.why} It is reached in two steps.")

    def _choose(self, traffic: Traffic, problem: str | None) -> None:
        requested, before = self.requested_name, self.name
        self.name = requested
        if self._has_measured and not self.is_served(traffic):
            self.name = self._fallback(traffic)
        if self.name != before:
            self._events.note("law", self.name, f"{self.name} takes over from {before}.")
        self._events.alarm("law_failed", problem and f"The law {requested} failed: {problem}.")
        cause = "has failed" if problem else "has lost its loops"
        degraded = f"{requested} {cause}, so {self.name} sets the rate."
        self._events.alarm("degraded", None if self.name == requested else degraded)
