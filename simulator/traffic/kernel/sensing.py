"""Watching the traffic: the loops, which the meter reads, and the truth, which it never sees."""

import numpy as np

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.entering import QUEUED_SHARE
from simulator.traffic.kernel.order import first_behind_near, vehicle_at
from simulator.traffic.kernel.state import BYPASS, MAINLINE, Logs, Loop, World

_GRID_SAMPLE_S = 2
_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)  # Knuth's multiplicative hash


@inlined
def _counts(loop: Loop, number: int) -> int:
    """How many times the loop counts this vehicle: the same under every law."""
    mixed = (np.uint64(number) + loop.salt) * _MIXER
    mixed = (mixed ^ (mixed >> _HALF)) * _MIXER
    roll = float(mixed >> _HALF) / 2**32
    return 0 if roll < loop.missed_share else 2 if roll >= 1 - loop.doubled_share else 1


@inlined
def sense(world: World, loop: Loop) -> None:
    """Add the step just driven to the loop's counters, with times interpolated inside it."""
    step_s, track = world.rules[0].step_s, world.tracks[loop.track]
    loop.cursor = first_behind_near(world, track, loop.from_m, loop.cursor)
    loop.present = False
    uncounted_s = step_s  # two vehicles over one loop occupy it once
    for place in range(loop.cursor - 1, track.front, -1):
        vehicle = vehicle_at(world, place)
        cleared_m = vehicle.position_m - vehicle.length_m - loop.to_m
        moved_m = vehicle.speed_mps * step_s
        if cleared_m >= moved_m:
            return
        entered_m = vehicle.position_m - loop.from_m
        if entered_m <= moved_m:
            loop.vehicles += _counts(loop, vehicle.number)
        loop.present |= cleared_m < 0
        pace = 1 / max(vehicle.speed_mps, 1e-9)
        on_s, off_s = max(step_s - entered_m * pace, 0.0), step_s - max(cleared_m, 0.0) * pace
        loop.occupied_s += max(min(off_s, uncounted_s) - on_s, 0.0)
        uncounted_s = on_s


@inlined
def _measure_queues(world: World) -> None:
    """A lane's queue runs from the stop line back to its last slow vehicle."""
    for origin in world.origins:
        origin.queued, origin.stored = origin.waiting, 0
    for head in world.heads:
        track = world.tracks[head.track]
        origin = world.origins[track.origin]
        crawl_mps = QUEUED_SHARE * world.cells[track.first_cell].limit_mps
        first, end = first_behind_near(world, track, head.stop_line_m, head.cursor), track.back
        while end > first and vehicle_at(world, end - 1).speed_mps >= crawl_mps:
            end -= 1
        origin.queued += end - first
        origin.stored += 0 if track.kind == BYPASS else track.back - first


@inlined
def _sample_grid(world: World, logs: Logs, period: int) -> None:
    """Each vehicle stands for its path from a second ago to a second on, over one or two cells."""
    row, cells_per_m = logs.grid[period], 1 / world.rules[0].grid_cell_m
    last = len(row) - 1
    for track in world.tracks:
        if track.origin != MAINLINE:
            continue
        for place in range(track.front + 1, track.back):
            vehicle = vehicle_at(world, place)
            path = max(vehicle.speed_mps * _GRID_SAMPLE_S * cells_per_m, 1e-9)
            path_end = vehicle.position_m * cells_per_m + path / 2
            cell = int(path_end)
            later_s = min((path_end - cell) / path, 1.0) * _GRID_SAMPLE_S
            for column, time_s in ((cell, later_s), (cell - 1, _GRID_SAMPLE_S - later_s)):
                totals = row[np.uintp(min(max(column, 0), last))]
                totals[0] += time_s
                totals[1] += time_s * vehicle.speed_mps


@compiled
def keep_logs(world: World, logs: Logs, second: int) -> None:
    """Call at the end of each whole second."""
    rules = world.rules[0]
    _measure_queues(world)
    if second % _GRID_SAMPLE_S == 1:
        _sample_grid(world, logs, second // rules.grid_period_s)
    if second % rules.queue_period_s == 0:
        row = logs.queues[second // rules.queue_period_s - 1]
        for number in range(len(world.origins)):
            row[number, 0] = world.origins[number].queued
            row[number, 1] = world.origins[number].stored
