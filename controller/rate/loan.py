"""A meter whose law sees no cause at its own merge, lit for a bottleneck further on."""

from math import inf

from controller.laws.base import Off
from controller.rate.activation import QUEUE_GONE_VEH
from controller.rate.limits import RateRequest
from controller.reporting.records import Reason

_LINGERS_S = 180  # so that a lull does not send the head through dark and back
_LONGEST_FLUSH_S = 300


class Loan:
    def __init__(self) -> None:
        self._asked_s = -inf

    def wanted(
        self, now_s: float, off: Off, is_asked: bool, queue_veh: float | None, max_rate_vph: float
    ) -> RateRequest | Off:
        """The maximum rate, for the corridor to lower. After its last request, a flush."""
        if is_asked:
            self._asked_s = now_s
            return RateRequest(max_rate_vph, Reason.LAW, "The meter is on only for the corridor.")
        has_queue = (queue_veh or 0) > QUEUE_GONE_VEH
        if now_s - self._asked_s < (_LONGEST_FLUSH_S if has_queue else _LINGERS_S):
            why = "The corridor asks no more. The queue is let go before the meter goes dark."
            return RateRequest(max_rate_vph, Reason.FLUSH, why)
        self._asked_s = -inf
        return off
