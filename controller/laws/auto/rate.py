"""The rate: what arrives, less what the merge cannot take, plus a share of the queue.

The queue is the only integrator. So a slowdown is met at once, and the storage is won back as soon
as the merge has room. The fuller the ramp, the more risk of a breakdown is taken. The weights give
shares of the capacity, and were found by a random search on 176 roads drawn like the suite's.
"""

from typing import NamedTuple

from controller.laws.base import RampState

_SPEED_WEIGHT = 0.55
_UPSTREAM_WEIGHT = 0.1
_FLOW_WEIGHT, _TARGET_FLOW_SHARE = 0.25, 0.91
_QUEUE_WEIGHT = 0.06
_MAX_SURGE_SHARE = 0.06  # one quiet period is no room for the whole queue
_STORAGE_SHARE = 0.8  # a moving queue is looser than a standing one, and must not reach the loop
_WAIT_SHARE = 0.8
_FILLS_IN_S = 130
_DRAINS_IN_S = 180
_SPARE_SHARE = 0.1  # at exactly its arrivals a ramp still queues
_INTEGRAL_S = 60
_NARROW_VPH = 200
_SPENT_SHARE = 0.55  # of the storage


class MergeLoad(NamedTuple):
    """Each speed is a share of its station's free speed."""

    capacity_vph: float
    flow_share: float
    """Of the capacity, over 5 minutes."""
    speed_share: float
    target_speed_share: float
    upstream_speed_share: float

    @property
    def room_vph(self) -> float:
        """What the merge can take beyond the ramp's arrivals. Under 0 some must be held."""
        share = (
            _SPEED_WEIGHT * (self.speed_share - self.target_speed_share)
            - _UPSTREAM_WEIGHT * max(1 - self.upstream_speed_share, 0)
            + _FLOW_WEIGHT * (_TARGET_FLOW_SHARE - self.flow_share)
        )
        return self.capacity_vph * min(share, _MAX_SURGE_SHARE)


def holding_vph(load: MergeLoad, ramp: RampState, period_s: float) -> float:
    arrivals_vph, queue_veh = ramp.arrivals_vph, ramp.queue_veh
    # Under the minimum rate no queue can form, unless the entrance loops have stopped counting.
    is_counted = arrivals_vph is not None and arrivals_vph >= ramp.min_rate_vph
    if not (is_counted and arrivals_vph and ramp.storage_veh) or queue_veh is None:
        return ramp.applied_vph + load.room_vph * min(period_s / _INTEGRAL_S, 1)
    usable_veh = _STORAGE_SHARE * ramp.storage_veh
    if ramp.max_wait_s:
        usable_veh = min(usable_veh, _WAIT_SHARE * ramp.max_wait_s * arrivals_vph / 3600)
    extra_vph = load.room_vph + _QUEUE_WEIGHT * load.capacity_vph * queue_veh / usable_veh
    filling_vph = (usable_veh - queue_veh) * 3600 / max(_FILLS_IN_S, period_s)
    return arrivals_vph + max(extra_vph, -filling_vph)


def draining_vph(ramp: RampState) -> float:
    """No faster than it must: a surge into a jam can bring the ramp's own lanes to a stand."""
    arrivals_vph, queue_veh = ramp.arrivals_vph, ramp.queue_veh
    if arrivals_vph is None or arrivals_vph < ramp.min_rate_vph or queue_veh is None:
        return ramp.max_rate_vph
    return (1 + _SPARE_SHARE) * arrivals_vph + queue_veh * 3600 / _DRAINS_IN_S


def is_spent(ramp: RampState) -> bool:
    """The ramp is filling up, and the maximum rate leaves too little to win the storage back."""
    if ramp.arrivals_vph is None or ramp.queue_veh is None or not ramp.storage_veh:
        return False
    is_narrow = ramp.max_rate_vph - ramp.arrivals_vph < _NARROW_VPH
    return is_narrow and ramp.queue_veh >= _SPENT_SHARE * ramp.storage_veh
