"""The minimum rates that the ramp's queue calls for."""

from collections.abc import Iterator

from controller.detection.traffic import Stations
from controller.queue.estimate import QueueEstimate
from controller.rate.limits import RateRequest
from controller.reporting.records import Reason
from controller.site.detectors import MID_QUEUE, QUEUE
from controller.site.file import Site

_HORIZON_S = 120  # a shorter one turns every platoon that arrives into a surge
_UNSEEN_S = 60  # a loop that is doubted for a period leaves the rate alone
_WAIT_MARGIN = 0.85  # the estimate errs, so the plan aims inside the limit


class QueueRules:
    def __init__(self) -> None:
        self.overriding = False
        self.floors: list[RateRequest] = []

    def update(
        self, site: Site, stations: Stations, estimate: QueueEstimate, controlled: bool
    ) -> None:
        self.floors = [
            *(_queue_control(site, estimate) if controlled else ()),
            *_wait_limit(site, estimate),
            *(_unseen_queue(site) if stations and estimate.unseen_s >= _UNSEEN_S else ()),
            *self._override(site, stations, estimate),
        ]

    def _override(
        self, site: Site, stations: Stations, estimate: QueueEstimate
    ) -> Iterator[RateRequest]:
        station, queue = stations.get(QUEUE), site.queue
        occupancy_pct = max(station.occupancy_pct if station else 0, estimate.fullest_entrance_pct)
        threshold_pct = queue.override_off_pct if self.overriding else queue.override_on_pct
        self.overriding = occupancy_pct >= threshold_pct
        if self.overriding:
            yield RateRequest(
                queue.override_rate_vph or site.control.max_rate_vph,
                Reason.QUEUE_OVERRIDE,
                f"The queue has reached the ramp entrance: its loop reads {occupancy_pct:.0f}%"
                f", and the override holds until it is under {queue.override_off_pct:g}%.",
            )


def _queue_control(site: Site, estimate: QueueEstimate) -> Iterator[RateRequest]:
    """After Papamichail et al. (2010): release what arrives, less the room that is left."""
    queue, queue_veh, arrivals_vph = site.queue, estimate.queue_veh, estimate.arrivals_vph
    if queue.storage_veh is None or queue_veh is None or arrivals_vph is None:
        return
    room_veh = queue.storage_veh * queue.target_pct / 100 - queue_veh
    yield RateRequest(
        arrivals_vph - room_veh * 3600 / max(site.control.period_s, _HORIZON_S),
        Reason.QUEUE_CONTROL,
        f"About {queue_veh:.0f} vehicles wait, on a ramp that holds {queue.storage_veh:g}, "
        f"and {arrivals_vph:.0f} veh/h arrive.",
    )


def _unseen_queue(site: Site) -> Iterator[RateRequest]:
    """A limit on the queue or the wait must not lapse into the minimum rate with its loops."""
    queue = site.queue
    has_loops = site.loops(QUEUE) or site.loops(MID_QUEUE)
    if (queue.control or queue.max_wait_s) and has_loops:
        yield RateRequest(
            site.control.fallback_vph,
            Reason.QUEUE_CONTROL if queue.control else Reason.MAX_WAIT,
            "The queue's loops are lost, so the rate stays at or over the fallback rate.",
        )


def _wait_limit(site: Site, estimate: QueueEstimate) -> Iterator[RateRequest]:
    """The rate that gets each period's arrivals away within the limit."""
    limit_s = site.queue.max_wait_s
    if limit_s is None or estimate.queue_veh is None:
        return
    yield RateRequest(
        estimate.rate_for_wait_vph(_WAIT_MARGIN * limit_s),
        Reason.MAX_WAIT,
        f"The longest wait is about {estimate.wait_s:.0f} s, and the limit is {limit_s:g}.",
    )
