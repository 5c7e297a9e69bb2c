"""The queue and its wait, for the ramp and for each lane, from whichever loops have data."""

from collections.abc import Mapping

from controller.detection.traffic import Stations
from controller.quantities import ASSUMED_STORAGE_VEH
from controller.queue.evidence import uses_every_green
from controller.queue.spans import Span, Spans
from controller.queue.tracker import QueueTracker, Storage
from controller.reporting.records import LaneQueue, LoopReport
from controller.site.detectors import DEMAND, MID_QUEUE, PASSAGE, QUEUE
from controller.site.file import Site
from controller.smoothing import smoothed

_ARRIVALS_SMOOTHING_S = 120
_OUTAGE_S = 300  # after longer, what was counted before says nothing of the queue
_UNKNOWN = LaneQueue(None, None)


class QueueEstimate:
    def __init__(self) -> None:
        self.queue_veh: float | None = None
        self.sd_veh: float | None = None
        """The standard deviation of its error."""
        self.wait_s: float | None = None
        """How long the vehicle at the stop line has been on the ramp, in the worst lane."""
        self.arrivals_vph: float | None = None
        """Smoothed."""
        self.released_vph: float | None = None
        """Counted, or as inferred from the greens."""
        self.lanes: tuple[LaneQueue, ...] = ()
        self.fullest_entrance_pct = 0.0
        """The highest occupancy of a single lane's queue loop."""
        self.unseen_s = 0.0
        """For how long no queue or mid-queue loop has had data."""
        self._site: Site | None = None
        self._ramp: QueueTracker | None = None
        self._lanes: dict[int, QueueTracker] = {}
        self._longer: list[QueueTracker] = []
        """The general lanes whose queues are surely longer than an even share."""
        self._busy: set[int] = set()
        self._counted_vph: float | None = None
        self._priority_vph = 0.0

    def _lay_out(self, site: Site) -> None:
        if self._site is None or self._site.detectors != site.detectors:
            self._spans = Spans(site)
        self._site, signal = site, site.signal
        lanes = range(len(signal.lanes))
        self._general = [n for n in lanes if signal.lanes[n].kind == "general"] or [*lanes]
        general = len(self._general)
        lane_veh = (site.queue.storage_veh or ASSUMED_STORAGE_VEH) / len(lanes)
        mid_share, green_veh = site.queue.mid_queue_pct / 100, signal.vehicles_per_green
        at_once = general if signal.lane_pattern == "together" else 1
        self._storage = Storage(general, general * lane_veh, mid_share, at_once * green_veh)
        self._lane_storage = Storage(1, lane_veh, mid_share, green_veh)

    def update(
        self,
        site: Site,
        stations: Stations,
        offered_vph: float | None,
        loops: Mapping[str, LoopReport] | None = None,
    ) -> None:
        """Take a period, in which the greens offered this rate, or None if the ramp ran free."""
        if site is not self._site:
            self._lay_out(site)
        period_s = site.control.period_s
        self.fullest_entrance_pct = self._spans.fullest_entrance_pct(loops) if loops else 0
        entrance = stations.get(QUEUE) or stations.get(MID_QUEUE)
        exit_ = stations.get(PASSAGE) or stations.get(DEMAND)
        self.released_vph = exit_.flow_vph if exit_ else None
        if entrance is None:
            self._lose_sight(site)
            return
        self.unseen_s = 0
        ramp = self._ramp = self._ramp or QueueTracker(self._storage)
        if span := self._spans.add(period_s, stations, offered_vph, loops):
            has_busy_lane = self._has_busy_lane(span)
            ramp.update(self._storage, span.ramp, span.offered_vph, span.span_s, has_busy_lane)
            self._follow_lanes(ramp, span)
        self._counted_vph = smoothed(
            self._counted_vph, entrance.flow_vph, period_s, _ARRIVALS_SMOOTHING_S
        )
        self.arrivals_vph = self._counted_vph * ramp.count_scale
        self.queue_veh, self.sd_veh = ramp.queue_veh, ramp.sd_veh
        if exit_ is None:
            self.released_vph = ramp.released_vph
        self._publish_lanes(ramp, len(site.signal.lanes))

    def _lose_sight(self, site: Site) -> None:
        self.queue_veh = self.sd_veh = self.wait_s = self.arrivals_vph = self._counted_vph = None
        self.lanes = (_UNKNOWN,) * len(site.signal.lanes)
        self._spans.restart()
        self.unseen_s += site.control.period_s
        if self.unseen_s > _OUTAGE_S:
            self._ramp, self._lanes, self._longer = None, {}, []

    def _has_busy_lane(self, span: Span) -> bool:
        """Twice running, since a chance bunch of arrivals may use every green of one span."""
        share_vph = (span.offered_vph or 0) / len(self._general)
        before = self._busy
        self._busy = {n for n in self._general if uses_every_green(span.lanes[n], share_vph)}
        return not before.isdisjoint(self._busy)

    def _follow_lanes(self, ramp: QueueTracker, span: Span) -> None:
        before, self._lanes, self._longer = self._lanes, {}, []
        known = {
            lane: stations
            for lane, stations in enumerate(span.lanes)
            # With no count at its stop line, nothing says how many of the greens a lane took.
            if (QUEUE in stations or MID_QUEUE in stations)
            and (PASSAGE in stations or DEMAND in stations)
        }
        if not known:
            return
        priority_vph = sum(
            (stations.get(PASSAGE) or stations[DEMAND]).flow_vph
            for lane, stations in known.items()
            if lane not in self._general
        )
        self._priority_vph = smoothed(
            self._priority_vph, priority_vph, span.span_s, _ARRIVALS_SMOOTHING_S
        )
        for lane, stations in known.items():
            offered_vph = span.offered_vph
            if offered_vph is not None:
                offered_vph = max(offered_vph - priority_vph, 0) / len(self._general)
                if DEMAND in stations:  # a lane with a demand loop gets the greens it calls
                    offered_vph = stations[DEMAND].flow_vph
            tracker = self._lanes[lane] = before.get(lane) or QueueTracker(self._lane_storage)
            tracker.update(self._lane_storage, stations, offered_vph, span.span_s)
        summed_veh = sum(tracker.queue_veh for tracker in self._lanes.values())
        if summed_veh and (len(known) == len(span.lanes) or summed_veh > ramp.queue_veh):
            for tracker in self._lanes.values():
                tracker.share_out(ramp.queue_veh / summed_veh)
        even_veh = ramp.queue_veh / len(span.lanes)
        self._longer = [
            tracker
            for lane, tracker in self._lanes.items()
            if lane in self._general and tracker.queue_veh - tracker.sd_veh > even_veh
        ]

    def _publish_lanes(self, ramp: QueueTracker, lanes: int) -> None:
        self.wait_s = max(map(QueueTracker.wait_s, (ramp, *self._longer)))
        if lanes == 1:
            self.lanes = (LaneQueue(self.queue_veh, self.wait_s),)
            return
        published = [_UNKNOWN] * lanes
        for lane, tracker in self._lanes.items():
            published[lane] = LaneQueue(tracker.queue_veh, tracker.wait_s(1 / lanes))
        self.lanes = tuple(published)

    def rate_for_wait_vph(self, wait_s: float) -> float:
        """The minimum rate that gets everybody now on the ramp away within this wait."""
        left_s = wait_s - self._spans.open_s
        rate_vph = self._ramp.rate_for_wait_vph(left_s) if self._ramp else 0
        for lane in self._longer:
            # A lane is sure only of an even share of the greens that the priority lanes leave.
            lanes_vph = len(self._general) * lane.rate_for_wait_vph(left_s) + self._priority_vph
            rate_vph = max(rate_vph, lanes_vph)
        return rate_vph
