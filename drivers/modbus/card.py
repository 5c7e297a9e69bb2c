"""A detector card, whose readings are given the form of the reference card's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller.readings import COUNTER_WRAP, CardReading, LoopReading
from controller.site.devices import ModbusDevice
from controller.site.profiles import Counter
from drivers.modbus.bus import Bus, Unit
from drivers.modbus.cells import Block, Cells, plan_blocks

_LONGEST_PRESENCE_GAP_S = 1.0


@dataclass(slots=True)
class _Watched:
    """A loop whose totals are kept here, because its card keeps none."""

    present: bool
    counted: int | None
    vehicles: int
    occupied_ms: float = 0.0

    def see(self, span_ms: float, present: bool, counted: int | None) -> None:
        if span_ms:
            # An edge fell somewhere between two polls, so on average half way.
            self.occupied_ms += span_ms * (self.present + present) / 2
            if counted is not None and self.counted is not None:
                self.vehicles += counted - self.counted
            else:
                self.vehicles += present and not self.present
        self.present, self.counted = present, counted


class ModbusCard:
    def __init__(self, bus: Bus, device: ModbusDevice, now_s: Callable[[], float]) -> None:
        assert device.profile.card is not None
        self.poll_s = device.poll_interval_s
        self._unit = Unit(bus, device)
        self._profile, self._card = device.profile, device.profile.card
        self._now_s = now_s
        self._plans: dict[tuple[int, ...], list[Block]] = {}
        self._widened: dict[tuple[int, int], int] = {}
        self._uptime_ms = 0
        self._watched: dict[int, _Watched] = {}
        self._watched_ms = 0.0
        self._polled_s = now_s()

    async def read(self, channels: Mapping[str, int]) -> CardReading:
        if not channels:
            return CardReading(None, {})
        cells, card = Cells(self._profile), self._card
        await cells.fill(self._unit, self._plan(tuple(channels.values())))
        if card.occupied is None or card.vehicles is None:
            return self._from_presence(cells, channels)
        uptime_ms = self._uptime(cells)
        loops = {
            name: LoopReading(
                self._total(cells, card.vehicles, channel),
                self._total(cells, card.occupied, channel) * card.occupied.unit_ms % COUNTER_WRAP,
                cells.flag(card.present, channel),
                cells.flag(card.fault, channel),
            )
            for name, channel in channels.items()
        }
        return CardReading(uptime_ms, loops)

    def _plan(self, channels: tuple[int, ...]) -> list[Block]:
        if channels not in self._plans:
            card = self._card
            wanted = [place for channel in channels for place in card.places(channel)]
            known = [place for channel in range(card.channels) for place in card.places(channel)]
            self._plans[channels] = plan_blocks(wanted, known, self._profile)
        return self._plans[channels]

    def _uptime(self, cells: Cells) -> int | None:
        uptime = self._card.uptime
        if uptime is None:
            return None
        before_ms = self._uptime_ms
        self._uptime_ms = cells.count(uptime, 0) * uptime.unit_ms % COUNTER_WRAP
        if (self._uptime_ms - before_ms) % COUNTER_WRAP > COUNTER_WRAP // 2:
            self._widened.clear()  # it restarted, and its counters with it
        return self._uptime_ms

    def _total(self, cells: Cells, counter: Counter, channel: int) -> int:
        """The counter as if it had 32 bits."""
        count = cells.count(counter, channel)
        if counter.width == 32:
            return count
        key = (id(counter), channel)
        total = self._widened.get(key, count)
        total = self._widened[key] = (total + (count - total) % 0x10000) % COUNTER_WRAP
        return total

    def _from_presence(self, cells: Cells, channels: Mapping[str, int]) -> CardReading:
        """The time watched stands for the card's clock, so a gap is no data, not no traffic."""
        card, now_s = self._card, self._now_s()
        span_s, self._polled_s = now_s - self._polled_s, now_s
        span_ms = 1000 * span_s if span_s <= _LONGEST_PRESENCE_GAP_S else 0.0
        self._watched_ms += span_ms
        loops = {}
        for name, channel in channels.items():
            present = cells.flag(card.present, channel)
            counted = self._total(cells, card.vehicles, channel) if card.vehicles else None
            loop = self._watched.setdefault(channel, _Watched(present, counted, counted or 0))
            loop.see(span_ms, present, counted)
            totals = (loop.vehicles % COUNTER_WRAP, round(loop.occupied_ms) % COUNTER_WRAP)
            loops[name] = LoopReading(*totals, present, cells.flag(card.fault, channel))
        return CardReading(round(self._watched_ms) % COUNTER_WRAP, loops)
