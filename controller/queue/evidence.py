"""What the ramp's loops say of the queue, apart from their counts."""

from controller.detection.traffic import Measure, Stations, is_backed_up
from controller.quantities import clamped
from controller.site.detectors import DEMAND, PASSAGE
from controller.smoothing import smoothed

# A car and its loop are 6.5 m long, so these are 70 and 30 km/h.
_MIN_FREE_S, _MAX_FREE_S = 0.33, 0.8
_FREE_MEMORY_VEH, _FREE_FORGOTTEN_VEH = 20, 5000
_PRIOR_VEH = 0.5  # of free vehicles, so that a period with few or none says little
_FREE_PCT, _COVERED_PCT = 18, 65
_IDLE_DEMAND_PCT = 15
_UNUSED_SHARE = 0.1
_STARTING_S = 0.9  # on the passage loop: real drivers who leave a stop line take 1.2 s
_SWITCHING_S = 100  # a start-up has reds, and a shut-down leaves a queue
_MIN_JUDGED_VEH = 3
_MISMATCH_PRIOR_S, _MISMATCH_MEMORY_S = 90, 900
_HALF_TRUSTED_MISMATCH, _MAX_MISMATCH = 0.045, 0.25


def on_time_s(loop: Measure) -> float:
    """How long each vehicle was on a loop that counted some."""
    return 36 * loop.occupancy_pct * loop.lanes / loop.flow_vph


def rolls_past(passage: Measure | None) -> bool:
    """The passage loops see nobody start from a stop."""
    if passage is None:
        return False
    return on_time_s(passage) <= _STARTING_S if passage.flow_vph else not passage.occupancy_pct


class Approach:
    """A station before the stop line. Drivers cross it more slowly as the queue comes near."""

    __slots__ = ("_free_s", "_recent_s", "cover", "slowing")

    def __init__(self) -> None:
        self._free_s = _MAX_FREE_S
        self._recent_s: float | None = None
        self.slowing = 0.0
        """The share of their free speed that drivers have lost."""
        self.cover = 0.0
        """From 0, where no queue stands on it, to 1."""

    def update(self, loop: Measure | None, span_s: float) -> None:
        if loop is None:
            self.slowing = self.cover = 0.0
            return
        vehicles = loop.flow_vph * span_s / 3600
        if vehicles:
            now_s = clamped(on_time_s(loop), 0, _MAX_FREE_S)
            self._recent_s = recent_s = smoothed(self._recent_s, now_s, vehicles, _FREE_MEMORY_VEH)
            free_s = smoothed(self._free_s, recent_s, vehicles, _FREE_FORGOTTEN_VEH)
            self._free_s = max(min(free_s, recent_s), _MIN_FREE_S)
        occupied_s = loop.occupancy_pct / 100 * span_s * loop.lanes + _PRIOR_VEH * self._free_s
        self.slowing = clamped(1 - self._free_s * (vehicles + _PRIOR_VEH) / occupied_s, 0.0, 1.0)
        self.cover = clamped((loop.occupancy_pct - _FREE_PCT) / (_COVERED_PCT - _FREE_PCT), 0, 1)


class Distrust:
    """A queue uses each green once. How far the count of departures differs from that shows how
    little counts and greens can be believed: the loops miscount, drivers ignore the lamps, or
    the lamps are another controller's, as in shadow mode."""

    def __init__(self) -> None:
        self._mean_square = self._starting_s = 0.0
        self._judged_s: float = _MISMATCH_PRIOR_S
        self.share = 0.0
        """From 0 to 1."""

    def metered(
        self, out_veh: float, offered_veh: float, slack_veh: float, is_queued: bool, span_s: float
    ) -> None:
        """`slack_veh` may leave in one period on a green of the last."""
        self._starting_s = 0
        if is_queued or out_veh >= offered_veh - slack_veh:
            excess_veh = max(abs(out_veh - offered_veh) - slack_veh, 0)
            self._take(excess_veh / max(out_veh, offered_veh, _MIN_JUDGED_VEH), span_s)

    def ran_free(self, passage: Measure, span_s: float) -> None:
        """With no red, nobody should go on starting from the stop line."""
        is_rolling = rolls_past(passage)
        self._starting_s = 0 if is_rolling else self._starting_s + span_s
        is_telling = is_rolling or self._starting_s > _SWITCHING_S
        if is_telling and passage.flow_vph * span_s / 3600 >= _MIN_JUDGED_VEH:
            self._take(not is_rolling, span_s)

    def _take(self, mismatch: float, span_s: float) -> None:
        self._judged_s = min(self._judged_s + span_s, _MISMATCH_MEMORY_S)
        square = min(mismatch, _MAX_MISMATCH) ** 2
        self._mean_square = smoothed(self._mean_square, square, span_s, self._judged_s)
        odds = (self._mean_square / _HALF_TRUSTED_MISMATCH**2) ** 2
        self.share = odds / (1 + odds)


def uses_every_green(lane: Stations, offered_vph: float) -> bool:
    """Of a lane that gets its greens whether or not anybody waits."""
    if DEMAND in lane or PASSAGE not in lane:
        return False
    return lane[PASSAGE].flow_vph >= (1 - _UNUSED_SHARE) * offered_vph > 0


def has_run_dry(stations: Stations, offered_vph: float | None, span_s: float) -> bool:
    """Nobody waits at the stop line."""
    if DEMAND in stations:
        return stations[DEMAND].occupancy_pct < _IDLE_DEMAND_PCT
    passage = stations.get(PASSAGE)
    if is_backed_up(passage):
        return False
    if offered_vph is None:
        return True
    used_vph = (1 - _UNUSED_SHARE) * offered_vph - 3600 / span_s
    return passage is not None and passage.flow_vph < used_vph
