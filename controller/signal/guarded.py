"""The sequence behind its guard: nothing else produces lamps."""

from controller.reporting.records import Mode
from controller.signal.guard import Guard
from controller.signal.phases import Phase, Request
from controller.signal.sequence import Sequence
from controller.signal.turns import StopLine
from controller.site.signal.settings import SignalSettings

_METERING = Mode.METERING
_MODES = {
    Phase.DARK: Mode.DARK,
    Phase.WARNING: Mode.STARTING,
    Phase.STARTUP_GREEN: Mode.STARTING,
    Phase.STARTUP_YELLOW: Mode.STARTING,
    Phase.RED: Mode.METERING,
    Phase.RED_AMBER: Mode.METERING,
    Phase.GREEN: Mode.METERING,
    Phase.YELLOW: Mode.METERING,
    Phase.REST_RED_AMBER: Mode.REST_IN_GREEN,
    Phase.REST_GREEN: Mode.REST_IN_GREEN,
    Phase.LAST_RED_AMBER: Mode.STOPPING,
    Phase.LAST_GREEN: Mode.STOPPING,
}


class GuardedSequence:
    def __init__(self, signal: SignalSettings, stop_line: StopLine, rate_vph: float) -> None:
        self.sequence = Sequence(signal, stop_line, rate_vph)
        self._guard = Guard(signal)
        self.mode = Mode.DARK
        self._greens_counted = 0
        self._ran_free = True

    def advance(self, now_s: float, request: Request, rate_vph: float) -> None:
        """Raises UnlawfulError if the guard refuses; the caller must then `darken`."""
        sequence = self.sequence
        sequence.advance(now_s, request, rate_vph)
        self._guard.check(
            now_s, sequence.lamps, sequence.deadline_s, sequence.signal, sequence.signs
        )
        self.mode = _MODES[sequence.phase]
        if self.mode is not _METERING:
            self._ran_free = True

    def shown(self, now_s: float) -> None:
        self._guard.excuse(self.sequence.postpone(now_s))

    def darken(self) -> None:
        self.sequence.darken()
        self._guard.darken()
        self.mode = Mode.DARK

    def close_period(self, period_s: float) -> float | None:
        """The flow that the period's greens had room for; None if the ramp ran free in it."""
        signal, timing = self.sequence.signal, self.sequence.timing
        greens = self.sequence.turns.greens - self._greens_counted
        ran_free, self._ran_free = self._ran_free, self.mode is not _METERING
        self._greens_counted = self.sequence.turns.greens
        if ran_free:
            return None
        if signal.release == "full_cycle" and signal.saturation_flow_vph:
            cycles = greens // len(signal.lanes)
            return signal.saturation_flow_vph * timing.green_s * cycles / period_s
        return 3600 * signal.vehicles_per_green * greens / period_s
