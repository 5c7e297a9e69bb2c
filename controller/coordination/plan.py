"""The look-ahead plan: each ramp's queue over the next 15 minutes, by least squares.

It weighs the time that vehicles wait against the risk of a breakdown, which grows with the square
of the flow over a margin at each bottleneck. A vehicle that is held relieves a bottleneck only once
it would have got there, and only if it would not have taken an exit. The start of the plan is
used, and the next period plans again. Only the coordinator and the simulator import this, for it
loads scipy.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from controller.coordination.cells import Cell
from controller.coordination.messages import RampReport

Floats = NDArray[np.float64]

_ENDS_S = np.array([60.0, 150, 330, 600, 900])
_STARTS_S = np.array([0, *_ENDS_S[:-1]])
_MIDDLES_S = (_STARTS_S + _ENDS_S) / 2
_STEPS_H = (_ENDS_S - _STARTS_S) / 3600
_STEPS = len(_ENDS_S)
# The hours for which the queue at each step's end stands. The last outlasts the plan.
_WAITS_H = (_STEPS_H + np.array([*_STEPS_H[1:], _STEPS_H[-1]])) / 2

# Chosen on 37 corridors drawn like the suite's, on which the saving barely moved with any of them.
_MARGIN_SHARE = 0.95  # of the capacity, at the usual speed
_SPEED_WEIGHT, _USUAL_SPEED_SHARE = 1.0, 0.8
_MIN_SPEED_SHARE, _MAX_SPEED_SHARE = 0.5, 0.95
_SLOWDOWN_S = 240
_FORESIGHT_S = 400  # a later breakdown is less certain, and has less of the peak to spoil
_RISK_H = 7.0  # a vehicle that passes at 10% over the margin costs others a tenth of this
_FULL_COST = 1.3  # what a wait on a full ramp costs on top, for the reserve that it uses up
_SWING_H = 0.015  # what the last vehicle costs that is held at the minimum rate
_SWING_VPH = 100  # at least


class Forecast(NamedTuple):
    """For one cell."""

    rate_vph: float
    """For its ramp, now."""
    max_queue_veh: float
    relieves: int | None
    """The bottleneck that gains most from what this ramp holds."""
    demand_vph: float
    """The most that would pass its merge if no ramp held any more vehicles."""


def solve(cells: Sequence[Cell]) -> list[Forecast]:
    reaching, delays_s = _paths(cells)
    holding = [place for place, cell in enumerate(cells) if cell.ramp.available]
    tight = [place for place, cell in enumerate(cells) if cell.risk]
    demands_vph = _demands_vph(cells, reaching, delays_s)
    excess_vph = demands_vph[tight] - [_margins_vph(cells[place]) for place in tight]
    relief = _relief(tuple(map(tuple, delays_s[tight][:, holding].tolist())))
    relief = relief * reaching[tight][:, None, holding, None]
    risks = [cells[place].risk / (cells[place].ramp.capacity_vph or 1) for place in tight]
    prices = np.outer(risks, _STEPS_H * np.exp(-_MIDDLES_S / _FORESIGHT_S))
    queues_veh, over_vph = _least_cost(
        [cells[place].ramp for place in holding],
        relief.reshape(excess_vph.size, -1),
        excess_vph.ravel(),
        _RISK_H * prices.ravel(),
    )
    planned = dict(zip(holding, queues_veh.reshape(-1, _STEPS).tolist(), strict=True))
    gains = (prices * over_vph.reshape(-1, _STEPS)).sum(axis=1)[:, None] * reaching[tight]
    forecasts = []
    for place, (ramp, *_) in enumerate(cells):
        queue_veh = planned.get(place, [ramp.queue_veh] * _STEPS)
        # Far from a bottleneck two steps fall in one of its own, and the plan would put off a hold.
        held_vph = max(3600 * (queue_veh[step] - ramp.queue_veh) / _ENDS_S[step] for step in (0, 1))
        rate_vph = ramp.arrivals_vph - float(held_vph)
        relieves = tight[int(gains[:, place].argmax())] if gains[:, place].any() else None
        demand_vph = float(demands_vph[place].max())
        forecasts.append(Forecast(rate_vph, max(queue_veh), relieves, demand_vph))
    return forecasts


def _least_cost(
    ramps: Sequence[RampReport], relief: Floats, excess_vph: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """Each ramp's queue at each step, and by how much each bottleneck is then over its margin.

    The unknowns are those queues, and then each bottleneck's spare flow. Each block of rows is a
    cost, a weight on the square of `terms @ unknowns - aim`: overload, waiting, and uneven rates.
    """
    spares, queues = relief.shape
    now_veh = np.repeat([ramp.queue_veh for ramp in ramps], _STEPS)
    storages_veh = np.array([ramp.storage_veh for ramp in ramps])
    swings_vph = np.maximum([ramp.arrivals_vph - ramp.min_rate_vph for ramp in ramps], _SWING_VPH)
    held = _held(len(ramps))
    terms = np.zeros((spares + 2 * queues, queues + spares))
    terms[:, :queues] = np.vstack([relief, np.eye(queues), held])
    terms[:spares, queues:] = -np.eye(spares)
    over_vph = excess_vph + relief @ now_veh
    aims = np.concatenate([over_vph, np.repeat(-storages_veh / _FULL_COST, _STEPS), held @ now_veh])
    waiting = np.outer(_FULL_COST / storages_veh, _WAITS_H)
    swinging = np.outer(_SWING_H / swings_vph, _STEPS_H)
    roots = np.sqrt(np.concatenate([prices, waiting.ravel(), swinging.ravel()]))
    queues_veh = nnls(terms * roots[:, None], aims * roots)[0][:queues]
    return queues_veh, np.maximum(over_vph - relief @ queues_veh, 0)


def _paths(cells: Sequence[Cell]) -> tuple[Floats, Floats]:
    """Row j, column i: the share of ramp i's vehicles that pass merge j, and how much later."""
    reaching = np.eye(len(cells))
    for place in range(1, len(cells)):
        reaching[place] += cells[place].through_share * reaching[place - 1]
    along_s = np.cumsum([cell.travel_s for cell in cells])
    return reaching, np.maximum(along_s[:, None] - along_s, 0)


def _demands_vph(cells: Sequence[Cell], reaching: Floats, delays_s: Floats) -> Floats:
    """Past each merge at each step, from the traffic that is now so far upstream of it."""
    ramps = [cell.ramp for cell in cells]
    joining_vph = [ramp.arrivals_vph if ramp.available else ramp.released_vph for ramp in ramps]
    joined_vph = np.cumsum((reaching * joining_vph)[:, ::-1], axis=1)[:, ::-1]
    seen_vph = reaching * [cell.arriving_vph for cell in cells] + joined_vph
    return np.array(
        [
            np.interp(_MIDDLES_S, delays_s[place, place::-1], seen_vph[place, place::-1])
            for place in range(len(cells))
        ]
    )


def _margins_vph(cell: Cell) -> Floats:
    """A merge that has begun to slow needs relief soon, whatever its learned capacity says."""
    slack = min(max(cell.speed_share, _MIN_SPEED_SHARE), _MAX_SPEED_SHARE) - _USUAL_SPEED_SHARE
    shares = _MARGIN_SHARE + _SPEED_WEIGHT * slack * np.exp(-_MIDDLES_S / _SLOWDOWN_S)
    margins_vph: Floats = (cell.ramp.capacity_vph or 0) * shares
    return margins_vph


@lru_cache(maxsize=4)
def _relief(delays_s: tuple[tuple[float, ...], ...]) -> Floats:
    """The veh/h taken off a merge in a step, for each vehicle added to a queue at a step's end.

    The axes are the merge, its step, the ramp and its step. A queue is linear between steps.
    """
    edges_s = np.array([0, *_ENDS_S])
    left_s = edges_s[None, :, None] - np.array(delays_s)[:, None, :]
    held = np.stack([np.interp(left_s, edges_s, unit) for unit in np.eye(_STEPS + 1)[1:]], axis=-1)
    relief: Floats = np.diff(held, axis=1) / _STEPS_H[None, :, None, None]
    return relief


@lru_cache(maxsize=4)
def _held(ramps: int) -> Floats:
    """The same at each ramp's own stop line."""
    return np.kron(np.eye(ramps), _relief(((0,),))[0, :, 0]).astype(np.float64)
