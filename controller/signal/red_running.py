"""Counts the vehicles that pass on red."""

from collections import deque

from controller.signal.lamps import Aspect, Lamps

_STOP = (Aspect.RED, Aspect.RED_AMBER)
_REMEMBERED_CHANGES = 1000  # more than the other lanes make in the longest red


class RedRunning:
    """A vehicle counts only if the readings on both sides of it fell in red, after the grace.

    A slow poll therefore misses some, and never blames a driver who went on green.
    """

    def __init__(self, lanes: int) -> None:
        self._shown: deque[tuple[float, Lamps]] = deque(maxlen=_REMEMBERED_CHANGES)
        self._in_period = [0.0] * lanes
        self._totals = [0.0] * lanes

    def show(self, now_s: float, lamps: Lamps) -> None:
        self._shown.append((now_s, lamps))

    def count(self, lane: int, vehicles: float, since_s: float, grace_s: float) -> None:
        """These vehicles reached the lane's passage loop between `since_s` and now."""
        for shown_s, lamps in reversed(self._shown):
            if lamps.lanes[lane] not in _STOP:
                return
            if since_s >= shown_s + grace_s:
                self._in_period[lane] += vehicles
                return

    def close_period(self, lane: int, is_believed: bool) -> float | None:
        """The lane's running total. A loop that is not believed adds nothing, and gives None."""
        counted, self._in_period[lane] = self._in_period[lane], 0.0
        if not is_believed:
            return None
        self._totals[lane] += counted
        return self._totals[lane]
