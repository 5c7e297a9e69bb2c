"""A Kalman filter of two states: the queue, and the scale of the entrance's counts."""

from math import erfc, exp, pi, sqrt

from controller.quantities import clamped

# Real entrance loops count from 13% fewer than the exit's to 66% more. A filter that expected as
# much would waste good counts, so it doubts the scale widely only once the evidence contradicts it.
_SCALE_SD, _MAX_SCALE_SD = 0.025, 0.2
_SCALE_DRIFT_PER_VEH = 3e-7  # a variance
_MIN_SCALE, _MAX_SCALE = 0.25, 4.0
_SUSPECT_SD, _SURPRISE_SD = 1.5, 3
_SURELY_SD = 5
_DENSITY, _ROOT_2 = sqrt(2 / pi), sqrt(2)


class CountFilter:
    """Counts move the queue and widen its error. Evidence narrows it, and corrects the scale."""

    __slots__ = ("_covariance", "_scale_variance", "queue_veh", "scale", "variance")

    def __init__(self, sd_veh: float) -> None:
        self.queue_veh, self.variance = 0.0, sd_veh**2
        self.forget_scale()

    def forget_scale(self) -> None:
        self.scale, self._scale_variance, self._covariance = 1.0, _SCALE_SD**2, 0.0

    def count(self, in_veh: float, out_veh: float, variance_per_veh: float) -> None:
        self.queue_veh += self.scale * in_veh - out_veh
        self.variance += in_veh * (2 * self._covariance + in_veh * self._scale_variance)
        self.variance += variance_per_veh * (self.scale * in_veh + out_veh)
        self._covariance += in_veh * self._scale_variance
        self._scale_variance += _SCALE_DRIFT_PER_VEH * in_veh

    def empty(self, sd_veh: float) -> None:
        self.queue_veh, self.variance, self._covariance = 0.0, sd_veh**2, 0.0

    def observe(self, queue_veh: float, sd_veh: float) -> None:
        """The queue is about this long."""
        error_veh = queue_veh - self.queue_veh
        variance = self._joint_variance(abs(error_veh), sd_veh)
        self._correct(error_veh / variance, 1 / variance)

    def at_least(self, queue_veh: float, sd_veh: float) -> None:
        self._bound(1, self.queue_veh - queue_veh, sd_veh)

    def at_most(self, queue_veh: float, sd_veh: float) -> None:
        self._bound(-1, queue_veh - self.queue_veh, sd_veh)

    def clip(self, min_veh: float, max_veh: float) -> None:
        self.queue_veh = clamped(self.queue_veh, min_veh, max_veh)
        self.scale = clamped(self.scale, _MIN_SCALE, _MAX_SCALE)

    def _bound(self, side: int, margin_veh: float, sd_veh: float) -> None:
        """Take the mean and variance of the normal distribution that the bound truncates."""
        variance = self._joint_variance(-margin_veh, sd_veh)
        sd = sqrt(variance)
        margin = margin_veh / sd
        if margin < _SURELY_SD:
            shift = _DENSITY * exp(-margin * margin / 2) / erfc(-margin / _ROOT_2)
            self._correct(side * shift / sd, shift * (shift + margin) / variance)

    def _joint_variance(self, error_veh: float, sd_veh: float) -> float:
        """Of the evidence less the estimate. A large error widens the estimate's own first."""
        variance = self.variance + sd_veh * sd_veh
        if error_veh <= 0 or error_veh * error_veh <= _SUSPECT_SD**2 * variance:
            return variance
        scale_sd = min(_SCALE_SD * error_veh**2 / variance, _MAX_SCALE_SD)
        self._scale_variance = max(self._scale_variance, scale_sd**2)
        if error_veh * error_veh > _SURPRISE_SD**2 * variance:
            added = (error_veh / _SURPRISE_SD) ** 2 - variance
            self.variance += added
            return variance + added
        return variance

    def _correct(self, step: float, narrowing: float) -> None:
        variance, covariance = self.variance, self._covariance
        self.queue_veh += variance * step
        self.scale += covariance * step
        self.variance -= variance * variance * narrowing
        self._covariance -= variance * covariance * narrowing
        self._scale_variance -= covariance * covariance * narrowing
