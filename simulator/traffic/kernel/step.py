"""One time step, and the kernel's one entry point."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from simulator.traffic.kernel.compiling import entry_point, inlined, source_digest
from simulator.traffic.kernel.driving.lane_choice import choose_lanes
from simulator.traffic.kernel.driving.motion import HABIT_STEP_S, adapt_gaps, drive
from simulator.traffic.kernel.driving.signals import change_lamps, obey, time_crossings
from simulator.traffic.kernel.entering import admit
from simulator.traffic.kernel.leaving import leave_at_the_end, serve_movers
from simulator.traffic.kernel.order import undo_drift
from simulator.traffic.kernel.sensing import keep_logs, sense
from simulator.traffic.kernel.state import MAINLINE, Logs, World

LampChanges = NDArray[np.float64]
"""Rows of time, ramp and its lanes' aspects, in order of time."""

CLOCK_SLACK_S = 1e-6


def _entry(digest: int) -> Callable[[World, Logs, LampChanges, int], int]:
    # numba's cache watches only this file, but it does key on what a function closes over.
    # Closing over the digest makes a change to any other file of the kernel compile it anew.
    def advance(world: World, logs: Logs, changes: LampChanges, last_step: int) -> int:
        rules, tally, shown = world.rules[0], world.tally[0], 0
        while tally.steps < last_step:
            now_s = tally.steps / rules.steps_per_s
            while shown < len(changes) and changes[shown, 0] <= now_s + CLOCK_SLACK_S:
                at_s, ramp, aspects = changes[shown, 0], changes[shown, 1], changes[shown, 2]
                change_lamps(world, int(ramp), int(aspects), at_s)
                shown += 1
            for head in world.heads:
                obey(world, head, now_s)
            tally.steps += 1
            now_s = tally.steps / rules.steps_per_s
            _move_along(world, now_s)
            for track in world.tracks:
                if track.has_movers:
                    serve_movers(world, track, now_s)
            for track in world.tracks:
                if track.origin == MAINLINE:
                    choose_lanes(world, track, now_s)
            for origin in world.origins:
                admit(world, origin, now_s)
            if tally.steps % rules.steps_per_s == 0:
                keep_logs(world, logs, tally.steps // rules.steps_per_s)
        return digest

    return entry_point(advance)


@inlined
def _move_along(world: World, now_s: float) -> None:
    adapts = world.tally[0].steps % (HABIT_STEP_S * world.rules[0].steps_per_s) == 0
    for track in world.tracks:
        undo_drift(world, track)
        drive(world, track)
    for loop in world.loops:
        sense(world, loop)
    for head in world.heads:
        time_crossings(world, head, now_s)
    for track in world.tracks:
        leave_at_the_end(world, track, now_s)
        if adapts:
            adapt_gaps(world, track)


advance = _entry(source_digest())
