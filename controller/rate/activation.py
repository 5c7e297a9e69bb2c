"""Switching on and off: always, by schedule, or by traffic."""

from enum import Enum
from math import inf
from typing import NamedTuple

from controller.detection.traffic import Traffic
from controller.laws.base import RampState, RunningLaw
from controller.reporting.records import Reason
from controller.site.control import Control, Switching
from controller.site.detectors import Role

ON_LOAD = 0.8
OFF_LOAD = 0.65
_OFF_SHARE = 0.8  # of a threshold that was given with no partner
_SHORT_WINDOW = (4, 120)  # so many periods, up to so many seconds
_LONG_WINDOW = (10, 300)
_MIN_ON = (20, 600)
_MIN_OFF = (4, 120)
_LONGEST_FLUSH = (10, 300)
_MAX_UNSEEN_S = 2 * 3600  # a meter that has lost the mainline sees the peak out, not the night
_FIRST_READINGS_S = 150
QUEUE_GONE_VEH = 3


class Switch(Enum):
    OFF = "off"
    ON = "on"
    FLUSHING = "flushing"


class MainlineLoad(NamedTuple):
    """What the mainline says. Between heavy and light lies the hysteresis."""

    heavy: bool
    light: bool


def _time_s(control: Control, default: tuple[int, int], given_s: float | None = None) -> float:
    periods, longest_s = default
    return min(periods * control.period_s, longest_s) if given_s is None else given_s


def judge_load(
    control: Control, law: RunningLaw | None, traffic: Traffic, ramp: RampState
) -> MainlineLoad | None:
    """By the site's thresholds or, with none, by the law's own measure. None is no data."""
    switching = control.switching
    windows_s = (_time_s(control, _SHORT_WINDOW), _time_s(control, _LONG_WINDOW))
    if switching.on_occupancy_pct or switching.on_flow_vph:
        return _by_thresholds(switching, traffic, windows_s)
    if law is None:
        return None
    # A law's load also rests on the ramp's loops, or on what it has learned.
    if traffic.is_quiet:
        return MainlineLoad(heavy=False, light=True)
    now, short = law.load(traffic, ramp, control.period_s), law.load(traffic, ramp, windows_s[0])
    if now is None or short is None:
        return None
    if now >= OFF_LOAD or short >= OFF_LOAD:
        return MainlineLoad(heavy=short >= ON_LOAD or now >= 1, light=False)
    long = law.load(traffic, ramp, windows_s[1])
    return None if long is None else MainlineLoad(heavy=False, light=long < OFF_LOAD)


def _by_thresholds(
    switching: Switching, traffic: Traffic, windows_s: tuple[float, float]
) -> MainlineLoad | None:
    tests: list[tuple[list[float], float, float | None]] = []
    if switching.on_occupancy_pct and traffic.mainline:
        seen = [traffic.mean(traffic.mainline, s).occupancy_pct for s in windows_s]
        tests.append((seen, switching.on_occupancy_pct, switching.off_occupancy_pct))
    if switching.on_flow_vph and Role.UPSTREAM in traffic.now:
        seen = [traffic.mean(Role.UPSTREAM, s).flow_vph for s in windows_s]
        tests.append((seen, switching.on_flow_vph, switching.off_flow_vph))
    if not tests:
        return None
    light = all(max(seen) < (off or _OFF_SHARE * on) for seen, on, off in tests)
    return MainlineLoad(any(seen[0] >= on for seen, on, _ in tests), light)


class Activation:
    def __init__(self, now_s: float, was_on: bool) -> None:
        self.switch = Switch.ON if was_on else Switch.OFF
        self.reason = Reason.LIGHT_TRAFFIC
        """Why the meter is off, or going off."""
        self._since_s = now_s if was_on else -inf
        self._is_resumed = was_on
        # A feed of counters says nothing until its second message, which is no loss of loops.
        self._seen_s = now_s + _FIRST_READINGS_S
        self._was_quiet = False
        """When it was last seen, inside this window of the schedule."""

    @property
    def is_out_of_hours(self) -> bool:
        return self.switch is not Switch.ON and self.reason is Reason.SCHEDULE

    def update(
        self,
        now_s: float,
        control: Control,
        ramp: RampState,
        load: MainlineLoad | None,
        traffic: Traffic,
        queue_veh: float | None,
    ) -> None:
        if traffic.mainline:
            # A station that no law or threshold reads can still show that the road is quiet.
            self._was_quiet = traffic.is_quiet and (load is None or load.light)
            if self._was_quiet:
                load = MainlineLoad(heavy=False, light=True)
                if self._is_resumed:  # on a stale memory, so no minimum time is owed
                    self._since_s = -inf
        wanted = self._is_wanted(now_s, control, ramp, load)
        switching, lasted_s = control.switching, now_s - self._since_s
        by_traffic = self.reason is Reason.LIGHT_TRAFFIC and control.activation == "traffic"
        if self.switch is Switch.OFF:
            min_s = _time_s(control, _MIN_OFF, switching.min_off_s) if by_traffic else 0
            if wanted and lasted_s >= min_s:
                self._turn(Switch.ON, now_s)
        elif self.switch is Switch.ON:
            min_s = _time_s(control, _MIN_ON, switching.min_on_s) if by_traffic else 0
            if not wanted and lasted_s >= min_s:
                self._turn(Switch.FLUSHING, now_s)
        elif wanted:
            self._turn(Switch.ON, now_s)
        elif (queue_veh is not None and queue_veh <= QUEUE_GONE_VEH) or lasted_s >= _time_s(
            control, _LONGEST_FLUSH, switching.max_flush_s
        ):
            self._turn(Switch.OFF, now_s)

    def _is_wanted(
        self, now_s: float, control: Control, ramp: RampState, load: MainlineLoad | None
    ) -> bool:
        if load is not None:
            self._seen_s = now_s
        schedule = control.switching.schedule
        if control.activation == "always":
            return True
        if schedule and not any(window.holds(ramp.local_time) for window in schedule):
            self.reason, self._was_quiet = Reason.SCHEDULE, False
            return False
        if control.activation == "schedule":
            return True
        self.reason = Reason.LIGHT_TRAFFIC
        is_on = self.switch is Switch.ON
        if load is None:
            unseen_s = now_s - self._seen_s
            if schedule and unseen_s > control.period_s and not self._was_quiet:
                return True
            return is_on and unseen_s < _MAX_UNSEEN_S
        return not load.light if is_on else load.heavy

    def _turn(self, switch: Switch, now_s: float) -> None:
        self.switch, self._since_s, self._is_resumed = switch, now_s, False
