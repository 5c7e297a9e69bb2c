"""Everything that the kernel knows, as structured arrays. Units are metres and seconds.

A track is one unbroken length of one lane. Positions on all tracks, ramps included, lie on the
mainline's axis, and a vehicle's position is that of its front.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

# One record of the like-named dtype. In the kernel its fields are attributes.
Vehicle: TypeAlias = Any
Track: TypeAlias = Any
Cell: TypeAlias = Any
Origin: TypeAlias = Any
Exit: TypeAlias = Any
Head: TypeAlias = Any
Loop: TypeAlias = Any
Rules: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

FAR_M = 1e8
NO_CAP_MPS = 1e3
NO_TRACK = -1
CELL_M = 10.0
AHEAD_OF_ALL, BEHIND_ALL = 0, 1  # two made-up vehicles that close each track's order
PHANTOMS = 2
WORD_BYTES = 8
DRIFT_PLACES = 32  # how far a track's vehicles may drift from its first place
MAINLINE = 0  # the first origin; ramps follow

HELLY, GIPPS, KRAUSS, WIEDEMANN, GHR, IDM = range(6)
DARK, RED, YELLOW, GREEN = range(4)
ASPECT_BITS = 2
FREE, COOPERATIVE, FORCED = range(3)
GENERAL, PRIORITY, BYPASS = range(3)


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


VEHICLE = _record(
    position_m="f8",
    speed_mps="f8",
    acceleration_mps2="f8",
    cap_mps="f8",  # the most that a signal or a merge allows in the next step
    wary_mps="f8",  # the most that the driver dares beside the neighbouring lanes
    shortfall_m="f8",  # how much under the usual gap the driver accepts for now, after a merge
    time_gap_s="f8",  # the usual gap, as traffic, road and weather have changed it
    spare_gap_s="f8",  # the part of it that the driver would give up
    usual_gap_s="f8",
    length_m="f8",
    speed_factor="f8",  # times the limit
    max_mps="f8",
    power_mps2="f8",
    braking_mps2="f8",
    exit_m="f8",
    # What its cell means for it, as of the start of the step.
    desired_mps="f8",
    usable_mps2="f8",  # of its power
    settled_gap_s="f8",  # the usual gap on this road and in this weather
    stop_m="f8",  # where it must stop, unless it has left the lane
    noted_until_m="f8",  # these and `is_mover` hold up to here
    wanted_s="f8",
    passed_s="f8",  # the stop line; NaN until then
    left_s="f8",  # the road; NaN until then
    dice="i8",
    exit_wait_s="f4",  # in the queue on its off-ramp, after it has left the road
    changed_s="f4",
    number="u4",  # its row in `World.vehicles`
    track="i2",
    origin="i2",
    exit="i1",  # its place in `World.exits`, if it has an `exit_m`
    exit_lane="i1",
    helped="i1",  # the kind of merge that its follower has been asked for
    vehicle_class="i1",  # its place in `VehicleClass`
    entry_lane="i1",  # among its origin's tracks, from 0; -1 until it enters
    is_heavy="?",  # a truck or a bus
    has_priority="?",  # it may use priority and bypass lanes
    runs_red="?",
    is_courteous="?",
    may_divert="?",
    diverted="?",
    released="?",  # the driver has decided to cross the stop line
    is_mover="?",  # it must soon leave its lane or the road
    crashed="?",
)

TRACK = _record(
    start_m="f8",
    end_m="f8",
    cells_from_m="f8",  # a whole number of cells from 0, so that all tracks' cells line up
    opens_m="f8",  # before this its drivers see the lane that they must join, but cannot cross
    first_place="i8",
    front="i8",  # where AHEAD_OF_ALL stands in `World.places`
    back="i8",  # where BEHIND_ALL stands
    first_cell="i8",
    lane="i8",  # from 0 at the median
    origin="i8",  # the ramp that it belongs to, or MAINLINE
    glanced=("i8", (2,)),  # the places at which its drivers last looked, to the left and right
    kind="i8",  # GENERAL, PRIORITY or BYPASS
    choice_m="f8",  # a driver who picks a ramp lane counts the vehicles up to here
    runs_out="?",  # it ends before the road does
    has_movers="?",
    has_stops="?",  # it runs out, or has been blocked
    is_open="?",  # no barrier closes its entrance
)

CELL = _record(
    limit_mps="f8",
    gap_factor="f8",
    power_factor="f8",
    stop_m="f8",  # where the lane next ends or is blocked
    shun_mps="f8",  # the speed that a courteous driver gives up to stay out of here, by a merge
    beside_shun_mps=("f8", (2,)),  # the same of the cells to the left and right
    alike_until_m="f8",  # the cells up to here are the same as this one
    left="i8",  # the neighbours that a driver may choose
    right="i8",
    outer="i8",  # the neighbour on the right, even if it soon ends
    escape="i8",  # the neighbour that a driver must take
)

ORIGIN = _record(
    first_track="i8",
    tracks="i8",
    next_in="i8",  # its vehicles lie together in `World.vehicles`, in order of arrival
    next_due="i8",
    end="i8",
    waiting="i8",
    queued="i8",
    stored="i8",
    diversion_queue="i8",
    red_runners="i8",
    spillback_s="f8",
    merges=("i8", (3,)),
    is_metering="?",
)

EXIT = _record(  # an off-ramp, as a queue that takes no room until it is full
    headway_s="f8",  # at which the street takes its vehicles; 0 for no limit
    storage_s="f8",  # how long a full off-ramp takes to empty
    empty_at_s="f8",
)

HEAD = _record(  # one for each ramp lane; it stays dark where the lane has no meter
    track="i8",
    ramp="i8",  # its place in the scenario, or -1 where the lane has no meter
    lane="i8",
    stop_line_m="f8",
    cursor="i8",
    aspect="i8",
    steady_from_s="f8",  # when this green will have outlasted a platoon's
    platoon_green_s="f8",
    yellow_s="f8",
    per_green="i8",
    permits="i8",
)

LOOP = _record(
    track="i8",
    from_m="f8",
    to_m="f8",
    cursor="i8",
    vehicles="i8",
    occupied_s="f8",
    missed_share="f8",
    doubled_share="f8",
    salt="u8",  # with a vehicle's number, it decides whether this loop miscounts that vehicle
    present="?",
)

RULES = _record(
    step_s="f8",
    steps_per_s="i8",
    model="i8",
    standstill_m="f8",
    max_braking_mps2="f8",
    relaxation_per_step="f8",
    habit_per_step="f8",
    passing_mps="f8",
    queued_gap_share="f8",
    helly_speed_gain="f8",
    helly_spacing_gain="f8",
    helly_per_top_speed="f8",
    dawdling="f8",
    cc2="f8",
    cc3="f8",
    cc4="f8",
    cc5="f8",
    cc6="f8",
    cc7="f8",
    ghr_reach_m="f8",  # sensitivity times the mean time gap
    least_gap_m="f8",
    closing_s="f8",
    yield_mps="f8",
    yield_braking_mps2="f8",
    forced_s="f8",
    forced_m="f8",
    grid_cell_m="f8",
    grid_period_s="i8",
    queue_period_s="i8",
    emergency_braking="?",
    lane_changing="?",
    sousa="?",
)

TALLY = _record(
    steps="i8",
    updates="i8",
    unfinished="i8",  # vehicles still to come, waiting or driving
    collisions="i8",
    lane_changes="i8",
    missed_exits="i8",
)


class World(NamedTuple):
    rules: Records
    tally: Records
    vehicles: Records
    """Every vehicle of the run. One that is on the road is up to date only in `places`."""
    tracks: Records
    cells: Records
    first_alike: NDArray[np.uint32]
    """For each cell, the first of its run of equal ones. So few are read that they stay cached."""
    origins: Records
    exits: Records
    heads: Records
    loops: Records
    places: Records
    """Each track's vehicles from front to back. They are stored by column: see `order`."""
    vehicle_words: NDArray[np.uint64]
    """The memory of `vehicles`, by number and word."""
    place_words: NDArray[np.uint64]
    """The memory of `places`, by word and place."""


class Logs(NamedTuple):
    grid: NDArray[np.float64]
    """Period, cell, and then vehicle-seconds and vehicle-metres."""
    queues: NDArray[np.int32]
    """Period, origin, and then queued and stored vehicles."""
