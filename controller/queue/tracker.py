"""One queue, of a ramp or of a lane: vehicles in less vehicles out, corrected by occupancy.

The constants were fitted together on two real ramps with counted queues and 36 simulated ones.
An error is that of 30 s of evidence, and is a share of the room for a queue unless it says `veh`.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

from controller.detection.traffic import Stations, is_backed_up
from controller.quantities import QUEUED_VEHICLE_M, clamped
from controller.queue.evidence import Approach, Distrust, has_run_dry, rolls_past
from controller.queue.kalman import CountFilter
from controller.site.detectors import DEMAND, MID_QUEUE, PASSAGE, QUEUE, Role
from controller.smoothing import smoothed

_APPROACH_MPS = 20
_TIME_GAP_S = 0.85  # what a driver in a moving queue keeps, on top of the standing gap
_RELEASES_SMOOTHING_S = 90
_REMEMBERED_S = 1800
_MIN_QUEUE_VEH = 3  # fewer cannot be told from vehicles driving down the ramp
_OVERFULL = 1.05
_QUEUED_MID_SLOWING, _QUEUED_ENTRANCE_SLOWING = 0.5, 0.65
_SURELY_FREE_S = 180  # of no red and nobody starting: the ramp is empty, whatever was distrusted

# The queue that drivers' slowing stands for.
_MID_SLOWING_SHARE = 0.64  # of the way to the mid-queue loops
_ENTRANCE_SLOWING_SHARE = 0.15
_ROLLING_LANE_VEH, _BUSY_LANE_VPH = 0.6, 360

# Errors. A pair is that of trusted counts and greens, and what full distrust adds.
_EVIDENCE_S = 30
_FIRST_SD, _FREE_SD, _COVERED_SD = 0.1, 0.06, 0.1
_LANE_SD_VEH = 0.5  # no evidence is sharper
_SLOWING_SD, _SLOWING_COVERED_SD, _NO_MID_SD = 0.15, 0.4, 0.6
_DRY_LANE_SD_VEH, _DISTRUSTED_DRY_LANE_SD_VEH = 3, 10
_DISTRUSTED_MID_PLACE_SD = 0.6
_DRIVING_SD = 0.7  # of the root of their number
_COUNT_VARIANCE = (0.03, 0.4)  # for each vehicle
# These never average out, so they are published but not filtered.
_GEOMETRY_SD = (0.1, 0.1)  # a share of the queue
_DISTRUSTED_SD_VEH = 2.5


@dataclass(frozen=True, slots=True)
class Storage:
    """Where the queue stands."""

    lanes: int
    vehicles: float
    mid_share: float
    green_veh: float
    """How many may leave at one instant."""


class QueueTracker:
    def __init__(self, storage: Storage) -> None:
        self.queue_veh = self.sd_veh = self.released_vph = 0.0
        self.content_veh = 0.0
        """The queue, and those still driving up to it."""
        self.distrust = Distrust()
        self._filter = CountFilter(_FIRST_SD * storage.vehicles)
        self._entrance, self._mid = Approach(), Approach()
        self._counted_at: Role | None = None
        self._moving_vph: float | None = None
        self._driving_veh: float | None = None
        """As counted, before the scale."""
        self._cohorts: deque[tuple[float, float]] = deque()
        """Newest first: each span, and the vehicles counted in during it."""
        self._remembered_s = self._dry_s = self._free_s = 0.0

    @property
    def count_scale(self) -> float:
        return self._filter.scale

    def update(
        self,
        storage: Storage,
        stations: Stations,
        offered_vph: float | None,
        span_s: float,
        has_busy_lane: bool = False,
    ) -> None:
        """Take a span in which the greens offered this rate, or None if the ramp ran free.

        The stations must have queue or mid-queue loops. If a lane uses all its greens, those that
        the others leave do not mean an empty ramp.
        """
        self._entrance.update(stations.get(QUEUE), span_s)
        self._mid.update(stations.get(MID_QUEUE), span_s)
        is_queued = (
            self._mid.slowing > _QUEUED_MID_SLOWING
            or self._entrance.slowing > _QUEUED_ENTRANCE_SLOWING
        )
        joined_veh, driving_veh = self._arrive(storage, stations, span_s)
        self._depart(storage, stations, offered_vph, span_s, joined_veh, is_queued)
        self._moving_vph = smoothed(
            self._moving_vph, self.released_vph, span_s, _RELEASES_SMOOTHING_S
        )
        packing = max(1 - self._moving_vph / storage.lanes * _TIME_GAP_S / 3600, 0.5)
        room_veh = max(packing * storage.vehicles - driving_veh, 1)
        is_dry = not (is_queued or has_busy_lane) and has_run_dry(stations, offered_vph, span_s)
        if self._dry_s and not is_dry:
            self._filter.clip(0, inf)
        self._dry_s = self._dry_s + span_s if is_dry else 0
        runs_free = is_dry and offered_vph is None and rolls_past(stations.get(PASSAGE))
        self._free_s = self._free_s + span_s if runs_free else 0
        distrust = 0 if self._free_s >= _SURELY_FREE_S else self.distrust.share
        self._weigh(storage, stations, room_veh, sqrt(_EVIDENCE_S / span_s), distrust)

        stopped_veh = max(self._filter.queue_veh, 0)
        self.content_veh = stopped_veh + driving_veh
        # The further back the queue reaches, the fewer vehicles are still driving up to it.
        self.queue_veh = stopped_veh + driving_veh * min(stopped_veh / room_veh, 1)
        variance = self._filter.variance + (self._with_distrust(_GEOMETRY_SD) * self.queue_veh) ** 2
        variance += distrust * _DISTRUSTED_SD_VEH**2
        if QUEUE not in stations:  # what stands behind the mid-queue loops is unseen
            variance += (self._mid.cover * (1 - storage.mid_share) * room_veh / 2) ** 2
        self.sd_veh = sqrt(variance)

    def _with_distrust(self, pair: tuple[float, float]) -> float:
        return pair[0] + pair[1] * self.distrust.share

    def _arrive(self, storage: Storage, stations: Stations, span_s: float) -> tuple[float, float]:
        """The count of those who have reached the queue, and how many are still on their way."""
        role = QUEUE if QUEUE in stations else MID_QUEUE
        if role is not self._counted_at:
            self._counted_at = role
            self._filter.forget_scale()
        counted_veh = stations[role].flow_vph * span_s / 3600
        self._cohorts.appendleft((span_s, counted_veh))
        self._remembered_s += span_s
        while self._remembered_s > _REMEMBERED_S and len(self._cohorts) > 1:
            self._remembered_s -= self._cohorts.pop()[0]
        left_s = storage.vehicles / storage.lanes * QUEUED_VEHICLE_M / _APPROACH_MPS
        driving_veh = 0.0
        for cohort_s, cohort_veh in self._cohorts:
            driving_veh += cohort_veh * min(left_s / cohort_s, 1)
            if (left_s := left_s - cohort_s) <= 0:
                break
        driving_veh = min(driving_veh, storage.vehicles / 2)
        before_veh = driving_veh if self._driving_veh is None else self._driving_veh
        self._driving_veh = driving_veh
        return max(counted_veh + before_veh - driving_veh, 0), driving_veh * self._filter.scale

    def _depart(
        self,
        storage: Storage,
        stations: Stations,
        offered_vph: float | None,
        span_s: float,
        joined_veh: float,
        is_queued: bool,
    ) -> None:
        counts, span_h = self._filter, span_s / 3600
        offered_veh = inf if offered_vph is None else offered_vph * span_h
        exit_ = stations.get(PASSAGE) or stations.get(DEMAND)
        if exit_ is None:
            ready_veh = max(counts.queue_veh, 0) + counts.scale * joined_veh
            out_veh = min(ready_veh, offered_veh)
            if ready_veh < offered_veh:
                # An empty ramp lets out whatever came in, which says nothing of the scale.
                counts.empty(_LANE_SD_VEH * storage.lanes)
            else:
                counts.count(joined_veh, out_veh, _COUNT_VARIANCE[0])
        else:
            out_veh = exit_.flow_vph * span_h
            passage = stations.get(PASSAGE)
            if is_backed_up(passage):
                pass  # it is the merge that holds the queue, and the counts are none the worse
            elif offered_vph is not None:
                self.distrust.metered(out_veh, offered_veh, storage.green_veh, is_queued, span_s)
            elif passage:
                self.distrust.ran_free(passage, span_s)
            counts.count(joined_veh, out_veh, self._with_distrust(_COUNT_VARIANCE))
        self.released_vph = out_veh / span_h

    def _weigh(
        self, storage: Storage, stations: Stations, room_veh: float, blur: float, distrust: float
    ) -> None:
        """`blur` widens every error of a span that is shorter than the constants assume."""
        counts = self._filter
        min_sd_veh, mid_sd = _LANE_SD_VEH * storage.lanes, _DISTRUSTED_MID_PLACE_SD * distrust
        for role, approach, place_veh, place_sd in (
            (MID_QUEUE, self._mid, storage.mid_share * room_veh, mid_sd),
            (QUEUE, self._entrance, room_veh, 0),
        ):
            if approach.cover:
                sd_veh = min_sd_veh + (_COVERED_SD + place_sd) * place_veh
                counts.at_least(approach.cover * place_veh, blur * sd_veh)
            # A loop that reads nothing may lie in a gap of a standing queue.
            elif role in stations and stations[role].flow_vph:
                counts.at_most(place_veh, blur * (min_sd_veh + _FREE_SD * place_veh))
        if distrust:
            sd = _SLOWING_SD + _SLOWING_COVERED_SD * max(self._mid.cover, self._entrance.cover)
            sd += 0 if MID_QUEUE in stations else _NO_MID_SD
            slowed_veh = self._queue_by_slowing(storage, MID_QUEUE in stations, room_veh)
            counts.observe(slowed_veh, blur * sd * room_veh / sqrt(distrust))
        if self._dry_s:
            # A loop that misses a few vehicles makes one span look dry, but seldom several.
            lane_sd_veh = _DRY_LANE_SD_VEH * min(_EVIDENCE_S / self._dry_s, 1)
            lane_sd_veh += _LANE_SD_VEH + _DISTRUSTED_DRY_LANE_SD_VEH * distrust
            # How many are still driving down the ramp is a guess, with a count's own error.
            driving_sd_veh = _DRIVING_SD * sqrt(self._driving_veh or 0)
            counts.observe(0, blur * storage.lanes * lane_sd_veh + driving_sd_veh)
        if not self._dry_s or distrust > 0.5:
            counts.at_least(0, min_sd_veh)
        counts.at_most(_OVERFULL * room_veh, 1 + _FREE_SD * room_veh)
        # On an empty ramp, a count that runs under zero is the evidence against the scale.
        counts.clip(-room_veh if self._dry_s else 0, (_OVERFULL + _COVERED_SD) * room_veh)

    def _queue_by_slowing(self, storage: Storage, has_mid: bool, room_veh: float) -> float:
        """A rough queue that needs no counts. On real ramps it is the better guide."""
        entrance = self._entrance.slowing
        mid = self._mid.slowing if has_mid else entrance
        share = _MID_SLOWING_SHARE * storage.mid_share * mid + _ENTRANCE_SLOWING_SHARE * entrance**2
        busy_lanes = min(self.released_vph / _BUSY_LANE_VPH, storage.lanes)
        return share * room_veh + _ROLLING_LANE_VEH * busy_lanes

    def share_out(self, factor: float) -> None:
        """Bring a lane into line with the ramp as a whole, whose counts no lane change upsets."""
        self.content_veh = max(self.content_veh + self.queue_veh * (factor - 1), 0)
        self.queue_veh *= factor

    def _waiting(self) -> Iterator[tuple[float, float]]:
        """For each span's arrivals still on the ramp, newest first: the longest that one of them
        has been there, and how many vehicles must leave before all of them have."""
        age_s, content_veh, scale = 0.0, self.content_veh, self._filter.scale
        for span_s, counted_veh in self._cohorts:
            if content_veh <= 0:
                return
            if arrived_veh := scale * counted_veh:
                share = content_veh / arrived_veh if content_veh < arrived_veh else 1
                yield age_s + span_s * share, content_veh
            content_veh -= arrived_veh
            age_s += span_s

    def wait_s(self, lanes_share: float = 1) -> float:
        """How long the vehicle at the stop line has been on the ramp."""
        if self.queue_veh < _MIN_QUEUE_VEH * lanes_share:
            return 0.0
        return max(self._waiting(), default=(0.0,))[0]

    def rate_for_wait_vph(self, wait_s: float) -> float:
        """The minimum rate that gets everybody in this queue away within this wait."""
        rates_vph = [
            3600 * ahead / clamped(wait_s - age_s, 1, inf) for age_s, ahead in self._waiting()
        ]
        return max(rates_vph) if rates_vph else 0
