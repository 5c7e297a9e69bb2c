"""A site's loops: readings go in at any time, and stations come out each period."""

from collections.abc import Collection, Mapping

from controller.detection.counters import Counters, Sample, Tally
from controller.detection.cross_checks import CrossChecks
from controller.detection.feeds import Feed
from controller.detection.health import SiteHealth
from controller.detection.readings import CardReading, IntervalReading
from controller.detection.stop_line import StopLineLoops
from controller.detection.traffic import MeasureFields, Stations, mean_of, speed_kmh
from controller.reporting.records import Health, LoopReport
from controller.site.detectors import Role
from controller.site.file import Site

_OK = Health.OK
_SYMPTOMS = {
    Health.NO_DATA: "gives no data",
    Health.NO_HITS: "sees no vehicles",
    Health.CHATTER: "counts more vehicles than a lane can carry",
    Health.LOCKED_ON: "is locked on",
    Health.NO_CHANGE: "reads the same occupancy without change",
    Health.SPIKE: "jumps in occupancy while its neighbours do not",
    Health.NO_COUNTS: "is occupied again and again, but counts no vehicle",
    Health.MISMATCH: "disagrees with the lanes beside it",
    Health.INTERMITTENT: "keeps giving readings that the other loops contradict",
    Health.MISSED_CALLS: "does not see the vehicles that wait at the stop line",
    Health.CARD_FAULT: "is reported faulty by its card",
    Health.FAILED_BY_OPERATOR: "was failed by an operator",
}


class Loops:
    """The one place where a loop is failed: see `_find_failures`."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._tallies: dict[str, Tally] = {}
        self._failed: dict[str, Health] = {}
        self._faulted: set[str] = set()
        self.stop_line = StopLineLoops(site, self._is_trusted)
        self._lay_out()

    def reconfigure(self, site: Site) -> None:
        old, self._site = self._site, site
        self._cross_checks.site = self.stop_line.site = site
        if (old.detectors, old.devices) != (site.detectors, site.devices):
            self._lay_out()
            self.stop_line.lay_out(site)

    def _lay_out(self) -> None:
        site, detectors = self._site, self._site.detectors
        self._counters = {name: Counters() for name in detectors}
        self._tallies = {name: self._tallies.get(name) or Tally() for name in detectors}
        self._failed = {name: self._failed[name] for name in detectors if name in self._failed}
        self._tests = SiteHealth(
            {name: loop.role for name, loop in detectors.items()}, site.streams()
        )
        self._cross_checks = CrossChecks(site)
        self._feeds = {loop.device: Feed() for loop in detectors.values()}
        self._feed_of = {name: self._feeds[loop.device] for name, loop in detectors.items()}
        self._wired = {
            device: [name for name, loop in detectors.items() if loop.device == device]
            for device in self._feeds
        }
        self._places = {
            name: (loop.role.value, loop.effective_length_m) for name, loop in detectors.items()
        }
        priority: set[str] = set()
        if any(lane.kind == "general" for lane in site.signal.lanes):
            priority = {name for name, its in site.streams().items() if its.startswith("priority")}
        self._stations = [
            (role, [n for n in names if n not in priority], [n for n in names if n in priority])
            for role in Role
            if (names := site.loops(role))
        ]

    def read(self, now_s: float, reading: CardReading) -> None:
        period_s, stop_line = self._site.control.period_s, self.stop_line
        uptime_ms = reading.uptime_ms
        for name, loop in reading.loops.items():
            if (counters := self._counters.get(name)) is None:
                continue
            sample = counters.sample(now_s, uptime_ms, loop)
            is_taken = sample and self._tallies[name].add_difference(now_s, sample, period_s)
            if sample and is_taken and sample.vehicles and name in stop_line.counted:
                stop_line.count(now_s, name, sample, counters.since_s)
            # A card whose clock stands still is repeating itself.
            if stop_line.takes_calls and (sample is None or sample.span_s):
                stop_line.sense(now_s, name, loop.present)
            if loop.fault:
                self._faulted.add(name)

    def read_interval(self, now_s: float, reading: IntervalReading) -> None:
        name, span_s = reading.detector, reading.period_s
        if name in self._tallies:
            sample = Sample(span_s, reading.vehicles, span_s * reading.occupancy_pct / 100)
            self._tallies[name].add(now_s, sample, span_s)
            if reading.fault:
                self._faulted.add(name)

    def close_period(
        self, now_s: float, failed: Collection[str], offered_vph: float | None = None
    ) -> tuple[Stations, dict[str, LoopReport]]:
        """Each station from its healthy lanes, and a report of each loop.

        The period's greens had room for `offered_vph`, which is None if the ramp ran free.
        """
        period_s = self._site.control.period_s
        fresh, stale, sound = {}, {}, []
        for name, tally in self._tallies.items():
            if sample := tally.close(now_s, period_s):
                fresh[name] = sample
            elif tally.last:
                stale[name] = tally.last
            else:
                continue
            if name not in self._failed and name not in self._faulted:
                sound.append(name)
        self._tests.judge(fresh, self._site.health)
        self._cross_checks.judge(fresh, sound, offered_vph)
        self._judge_feeds(fresh)
        self._find_failures(fresh, stale, failed)
        reports, used = {}, {}
        for name, (station, length_m) in self._places.items():
            health = self._failed.get(name, _OK)
            is_new = name in fresh
            if not (sample := fresh[name] if is_new else stale.get(name)):
                reports[name] = LoopReport(station, None, None, None, None, health)
                continue
            span_s, count = (sample.span_s, sample.vehicles) if is_new else (None, None)
            flow_vph, occupancy_pct = sample.flow_vph, sample.occupancy_pct
            density_vpkm = 10 * occupancy_pct / length_m
            is_used = health is _OK and not self._cross_checks.is_doubted(name)
            lane_kmh = speed_kmh(flow_vph, density_vpkm)
            reports[name] = LoopReport(
                station, span_s, count, occupancy_pct, lane_kmh, health, is_used
            )
            if is_used:
                used[name] = flow_vph, occupancy_pct, density_vpkm, 1
        return self._stations_of(used), reports

    def _stations_of(self, used: Mapping[str, MeasureFields]) -> Stations:
        """A priority lane adds its vehicles, but is often empty and says nothing of the rest."""
        stations = {}
        for role, general, priority in self._stations:
            if lanes := [used[name] for name in general if name in used]:
                station = mean_of(lanes, len(general))
                if priority:
                    added_vph = sum(used[name][0] for name in priority if name in used)
                    station = station._replace(flow_vph=station.flow_vph + added_vph)
                stations[role] = station
        return stations

    def _judge_feeds(self, fresh: Mapping[str, Sample]) -> None:
        for device, names in self._wired.items():
            if samples := [fresh[name] for name in names if name in fresh]:
                self._feeds[device].take(samples)

    def _find_failures(
        self, fresh: Collection[str], stale: Collection[str], by_operator: Collection[str]
    ) -> None:
        """Each cause outranks those before it."""
        failed = self.stop_line.failed | self._cross_checks.failed | self._tests.failed
        for name in stale:
            if self._failed.get(name) is Health.CARD_FAULT:
                self._faulted.add(name)
        for name in self._faulted:
            failed[name] = Health.CARD_FAULT
        for name in self._tallies:
            if name not in fresh and name not in stale:
                failed[name] = Health.NO_DATA
        for name in by_operator:
            failed[name] = Health.FAILED_BY_OPERATOR
        self._failed, self._faulted = failed, set()

    def judge_calls(self, now_s: float, is_metering: bool, mainline_is_quiet: bool) -> bool:
        """Fail a demand loop without waiting for the period's end. Says whether one failed."""
        self.stop_line.judge(now_s, is_metering, mainline_is_quiet)
        before, self._failed = self._failed, self.stop_line.failed | self._failed
        return self._failed != before

    def loop_alarms(self) -> dict[str, str]:
        """What is wrong with each failed loop."""
        if not self._failed:
            return {}
        return {
            name: f"The {loop.role} loop {name} {_SYMPTOMS[health]} ({health})."
            for name, loop in self._site.detectors.items()
            if (health := self._failed.get(name))
        }

    def feed_alarms(self) -> dict[str, str]:
        """Such a device's loops stay in use: if the road is closed, the meter should go dark."""
        detail = (
            "All its loops stopped at once in heavy traffic. It has frozen, or the road is shut."
        )
        return {device: detail for device, feed in self._feeds.items() if feed.is_frozen}

    def distrust(self, name: str) -> None:
        self._failed[name] = Health.FAILED_BY_OPERATOR

    def forgive(self, name: str) -> None:
        for tests in (self._tests, self._cross_checks, self.stop_line):
            tests.forgive(name)

    def _is_trusted(self, name: str) -> bool:
        """Whether the loop may time a green."""
        if name in self._failed or name in self._faulted:
            return False
        return not (self._feed_of[name].is_doubted or self._cross_checks.is_doubted(name))
