"""Who is where: the vehicles of each track, in order from front to back.

Each word of the vehicles' records has a column of its own, in which a track's vehicles stand side
by side. A loop over a track is therefore compiled to work on several vehicles at once. A vehicle's
record is that of a place, so it must be looked up again after `insert`, `remove` or `change_track`.
"""

from typing import Any

import numpy as np
from numba import int64
from numba.extending import intrinsic

from simulator.traffic.kernel.compiling import compiled, inlined
from simulator.traffic.kernel.state import (
    CELL_M,
    DRIFT_PLACES,
    Cell,
    Track,
    Vehicle,
    World,
)

# Unsigned indices spare each look-up the test for a negative one.
_ONE = np.uintp(1)


@intrinsic
def _record_at(_: Any, places: Any, place: Any) -> Any:
    """`places[place]`, written so that the compiler knows places to lie one word apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(places)(context, builder, arguments[0]).data
        words = builder.bitcast(first, arguments[1].type.as_pointer())
        return builder.bitcast(builder.gep(words, [arguments[1]], inbounds=True), first.type)

    return places.dtype(places, int64), generate


@inlined
def vehicle_at(world: World, place: int) -> Vehicle:
    return _record_at(world.places, place)  # type: ignore[call-arg]  # numba passes the first


@inlined
def cell_at(world: World, track: Track, position_m: float) -> Cell:
    along = int((position_m - track.cells_from_m) * (1 / CELL_M))
    return world.cells[world.first_alike[np.uintp(track.first_cell + along)]]


@inlined
def first_behind(world: World, track: Track, position_m: float) -> int:
    """The place of the first vehicle whose front is not past the position."""
    ahead: int = track.front
    span = track.back - ahead
    while span > 1:
        half = span >> 1
        ahead += half * (vehicle_at(world, ahead + half).position_m > position_m)
        span -= half
    return ahead + 1


@inlined
def first_behind_near(world: World, track: Track, position_m: float, guess: int) -> int:
    """The same, from a good guess, such as the last answer."""
    place: int = min(max(guess, track.front + 1), track.back)
    while vehicle_at(world, place).position_m > position_m:
        place += 1
    while vehicle_at(world, place - 1).position_m <= position_m:
        place -= 1
    return place


@inlined
def first_behind_within(
    world: World, track: Track, position_m: float, first: int, span: int
) -> int:
    """The same, where it is likely to be among so many places from the first."""
    first = guess = max(first, track.front + 1)
    # Counting has no branch to mispredict. What lies past the track's back only spoils the guess.
    for place in range(first, first + span):
        guess += vehicle_at(world, place).position_m > position_m
    return first_behind_near(world, track, position_m, guess)


@compiled
def _shift_back(world: World, first: int, last: int) -> None:
    """Move these vehicles one place back, over the one behind them."""
    for word in range(len(world.place_words)):
        column, source = world.place_words[word], np.uintp(last)
        for _ in range(last + 1 - first):
            column[source + _ONE] = column[source]
            source -= _ONE


@compiled
def _copy(world: World, source: int, target: int) -> None:
    for word in range(len(world.place_words)):
        world.place_words[word, np.uintp(target)] = world.place_words[word, np.uintp(source)]


@inlined
def _open_place(world: World, track: Track, place: int) -> None:
    _copy(world, track.back, track.back + 1)
    if place < track.back:
        _shift_back(world, place, track.back - 1)
    track.back += 1


@inlined
def _close_place(world: World, track: Track, place: int) -> None:
    if place > track.front + 1:
        _shift_back(world, track.front + 1, place - 1)
    _copy(world, track.front, track.front + 1)
    track.front += 1


@inlined
def insert(world: World, track: Track, number: int) -> None:
    """Put a vehicle on the road, as the track's last."""
    place = track.back
    _open_place(world, track, place)
    for word in range(len(world.place_words)):
        world.place_words[word, np.uintp(place)] = world.vehicle_words[np.uintp(number), word]


@inlined
def remove(world: World, track: Track, place: int) -> None:
    """Take a vehicle off the road."""
    number = vehicle_at(world, place).number
    for word in range(len(world.place_words)):
        world.vehicle_words[number, word] = world.place_words[word, np.uintp(place)]
    _close_place(world, track, place)


@inlined
def change_track(world: World, track: Track, place: int, target: Track, new_place: int) -> None:
    _open_place(world, target, new_place)
    _copy(world, place, new_place)
    _close_place(world, track, place)


@inlined
def undo_drift(world: World, track: Track) -> None:
    """Vehicles only ever shift back, so now and then the track starts at its first place again."""
    drift = track.front - track.first_place
    if drift >= DRIFT_PLACES:
        for word in range(len(world.place_words)):
            column = world.place_words[word]
            for place in range(track.first_place, track.back + 1 - drift):
                column[np.uintp(place)] = column[np.uintp(place + drift)]
        track.front -= drift
        track.back -= drift
