"""Capacity and the critical point: the top of mean flow against occupancy, or against density.

No shape is assumed. Neighbouring intervals are far from independent, so the 95% intervals come
from resampling whole days or, in a short recording, half hours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from analysis.breakdown import Breakdown
from analysis.series import Floats, Places, Series

_BINS = 160
_REACH = 4  # the bins span this many times the usual crowding of the heaviest flows
_SMOOTHING_BINS = 2.5
_LEAST_WEIGHT = 2.0
_LEAST_WEIGHT_SHARE = 0.01  # of the heavier half of the intervals
_TOP_SHARE = 0.99
_WELL_PAST = 1.2
_RESAMPLES = 400
_LEAST_DAYS = 5
_BLOCK_S = 1800


@dataclass(frozen=True, slots=True)
class Estimate:
    value: float
    low: float | None
    high: float | None
    """The 95% interval; None where the data cannot say."""

    def times(self, factor: float) -> "Estimate":
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Estimate(self.value * factor, low, high)


@dataclass(frozen=True, slots=True)
class Summit:
    flow_vph: Estimate
    crowding: Estimate
    """The occupancy or the density at the top."""
    curve: tuple[Floats, Floats]
    """Crowding, and the mean flow there."""
    intervals_beyond: int
    """How many intervals lie well past the top. With few, the true top may lie further on."""


def summit_of(coarse: Series, crowding: Floats) -> Summit | None:
    """None where there are too few intervals to draw a curve."""
    used = ~np.isnan(crowding + coarse.flow_vph)
    crowding, flow_vph = crowding[used], coarse.flow_vph[used]
    if not (crowding > 0).any():
        return None
    heavy = np.median(crowding[flow_vph >= np.quantile(flow_vph, 0.95)])
    bins = np.minimum(crowding / max(_REACH * heavy, 1e-9) * _BINS, _BINS - 1).astype(np.intp)
    blocks = _blocks(coarse)[used]
    count = int(blocks.max()) + 1
    sums = np.stack(
        [
            np.bincount(blocks * _BINS + bins, values, count * _BINS).reshape(count, _BINS)
            for values in (np.ones(len(bins)), crowding, flow_vph)
        ]
    )
    least = max(_LEAST_WEIGHT, _LEAST_WEIGHT_SHARE * np.count_nonzero(crowding > heavy / 2))
    xs, flows_vph = (each[0] for each in _curves(np.ones((1, count)), sums, least))
    top_vph, at = (float(each[0]) for each in _tops(xs[None], flows_vph[None]))
    if np.isnan(top_vph):
        return None
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    tops_vph, ats = _tops(*_curves(draws.astype(np.float64), sums, least))
    drawn = ~np.isnan(xs)
    return Summit(
        flow_vph=_estimate(top_vph, tops_vph),
        crowding=_estimate(at, ats),
        curve=(xs[drawn], flows_vph[drawn]),
        intervals_beyond=int(np.count_nonzero(crowding > _WELL_PAST * at)),
    )


def _blocks(coarse: Series) -> Places:
    days = coarse.days()
    blocks = days if len(np.unique(days)) >= _LEAST_DAYS else coarse.times_s // _BLOCK_S
    return np.unique(blocks, return_inverse=True)[1]


def _curves(draws: Floats, sums: Floats, least_weight: float) -> tuple[Floats, Floats]:
    """For each way of drawing blocks, the smoothed crowding and flow at each bin."""
    places = np.arange(_BINS)
    kernel = np.exp(-0.5 * ((places[:, None] - places) / _SMOOTHING_BINS) ** 2)
    weight, crowding, flow_vph = draws @ sums @ kernel
    weight[weight < least_weight] = np.nan
    return crowding / weight, flow_vph / weight


def _tops(crowding: Floats, flow_vph: Floats) -> tuple[Floats, Floats]:
    """A flat top begins where the flow first comes within 1% of its highest."""
    top_vph = np.fmax.reduce(flow_vph, axis=1)
    first = np.argmax(flow_vph >= _TOP_SHARE * top_vph[:, None], axis=1)
    return top_vph, crowding[np.arange(len(first)), first]


def _estimate(value: float, resampled: Floats) -> Estimate:
    if np.isnan(resampled).mean() > 0.5:
        return Estimate(value, None, None)
    low, high = np.nanquantile(resampled, [0.025, 0.975])
    return Estimate(value, min(float(low), value), max(float(high), value))


def capacity_drop_pct(breakdowns: list[Breakdown]) -> Estimate | None:
    """The mean over the breakdowns, with Student's interval."""
    drops_pct = [each.drop_pct for each in breakdowns if each.drop_pct is not None]
    if not drops_pct:
        return None
    mean_pct = float(np.mean(drops_pct))
    if len(drops_pct) < 3:
        return Estimate(mean_pct, None, None)
    error_pct = np.std(drops_pct, ddof=1) / np.sqrt(len(drops_pct))
    margin_pct = float(stdtrit(len(drops_pct) - 1, 0.975) * error_pct)
    return Estimate(mean_pct, mean_pct - margin_pct, mean_pct + margin_pct)
