"""A device against its own past: a frozen one looks like a road that emptied in an instant."""

from collections.abc import Collection

from controller.detection.counters import Sample
from controller.smoothing import smoothed

_FLOW_MEMORY_S = 120
_DOUBT_S, _DOUBT_VEH = 25, 15
_ALARM_S, _ALARM_VEH = 85, 40


class Feed:
    """All the loops of one device."""

    def __init__(self) -> None:
        self._usual_vph: float | None = None
        self._still_s = 0.0

    def take(self, samples: Collection[Sample]) -> None:
        span_s = flow_vph = 0.0
        for sample in samples:
            flow_vph += 3600 * sample.vehicles / sample.span_s
            if sample.span_s > span_s:
                span_s = sample.span_s
        # A frozen presence bit still gives occupancy, but only all of it or none.
        if not (flow_vph or any(0 < each.occupied_s < 0.995 * each.span_s for each in samples)):
            self._still_s += span_s
            return
        self._usual_vph = smoothed(self._usual_vph, flow_vph, span_s, _FLOW_MEMORY_S)
        self._still_s = 0.0

    def _has_missed(self, min_veh: float) -> bool:
        # The same vehicle crosses several loops, and traffic may have been thinning out.
        missed_veh = (self._usual_vph or 0) / 2 * min(self._still_s, _FLOW_MEMORY_S) / 3600
        return missed_veh >= min_veh

    @property
    def is_doubted(self) -> bool:
        return self._still_s >= _DOUBT_S and self._has_missed(_DOUBT_VEH)

    @property
    def is_frozen(self) -> bool:
        return self._still_s >= _ALARM_S and self._has_missed(_ALARM_VEH)
