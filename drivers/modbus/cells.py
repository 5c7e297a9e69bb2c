"""Reading the values that a profile names, in as few requests as the module allows."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.site.profiles import Counter, Flag, Place, Profile, Table
from drivers.modbus.bus import Unit

_MOST_BITS = 2000


class Block(NamedTuple):
    table: Table
    address: int
    size: int


def plan_blocks(
    wanted: Iterable[tuple[Place, int]], known: Iterable[tuple[Place, int]], profile: Profile
) -> list[Block]:
    """A block never splits a 32-bit value, and bridges only addresses that are known to exist."""
    exists = {(place.table, at + word) for place, at in known for word in range(place.size)}
    blocks: list[Block] = []
    for cell in sorted({Block(place.table, at, place.size) for place, at in wanted}):
        if blocks and blocks[-1].table is cell.table:
            table, start, size = blocks[-1]
            joined = max(size, cell.address + cell.size - start)
            most = _MOST_BITS if table.holds_bits else profile.max_registers_per_request
            between = range(start + size, cell.address)
            if joined <= most and all((table, at) in exists for at in between):
                blocks[-1] = Block(table, start, joined)
                continue
        blocks.append(cell)
    return blocks


class Cells:
    """What one round of requests returned."""

    def __init__(self, profile: Profile) -> None:
        self._high_first = profile.word_order == "high_first"
        self._tables: dict[Table, dict[int, int]] = {table: {} for table in Table}

    async def fill(self, unit: Unit, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self._tables[block.table].update(enumerate(await unit.read(*block), block.address))

    def flag(self, flag: Flag | None, channel: int) -> bool:
        if flag is None:
            return False
        word = self._tables[flag.table][flag.address_of(channel)]
        return bool(word >> flag.bit_of(channel) & 1) != flag.inverted

    def count(self, counter: Counter, channel: int) -> int:
        words, at = self._tables[counter.table], counter.address_of(channel)
        if counter.width == 16:
            return words[at]
        first, second = words[at], words[at + 1]
        return first << 16 | second if self._high_first else second << 16 | first
