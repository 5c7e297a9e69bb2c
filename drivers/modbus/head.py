"""The output module of a signal head."""

from collections.abc import Iterable

from controller.clock import real_s
from controller.ports import DeviceError
from controller.site.devices import ModbusDevice
from controller.site.profiles import Flag, Table, Write
from drivers.modbus import requests
from drivers.modbus.bus import Bus, Unit
from drivers.modbus.cells import Cells, plan_blocks


class ModbusHead:
    """One write covers every coil from the lowest in use to the highest."""

    def __init__(self, bus: Bus, device: ModbusDevice, coils: Iterable[int]) -> None:
        head = device.profile.head
        assert head is not None
        self.watchdog_s, self.settle_s = device.watchdog_time_s, head.settle_s
        self._bus, self._unit = bus, Unit(bus, device, is_head=True)
        self._profile, self._head = device.profile, head
        self._coils = sorted(coils)
        read_at = head.first_coil if head.read_coils_at is None else head.read_coils_at
        self._switches = Flag(table=Table.COILS, address=read_at)
        self._trusted_line = bus.line

    async def arm(self) -> None:
        watchdog = self._head.watchdog
        if watchdog is not None:
            await self._write_all(watchdog.before)
        await self._write_coils(frozenset())
        if watchdog is not None and watchdog.address is not None:
            await self._write_all([Write(address=watchdog.address, value=self._watchdog_counts())])
        if watchdog is not None:
            await self._write_all(watchdog.after)
        if not await self.is_armed():
            raise DeviceError("It did not keep its watchdog setting. Check the profile's watchdog.")

    async def is_armed(self) -> bool:
        counts = await self.watchdog_setting()
        self._trusted_line = self._bus.line
        return counts is None or counts == self._watchdog_counts()

    async def watchdog_setting(self) -> int | None:
        """What the watchdog's register holds, if the module has one."""
        watchdog = self._head.watchdog
        if watchdog is None or watchdog.address is None:
            await self.switched()  # the module must at least answer
            return None
        return (await self._unit.read(Table.HOLDING_REGISTERS, watchdog.address, 1))[0]

    def _watchdog_counts(self) -> int:
        assert self.watchdog_s and self._head.watchdog and self._head.watchdog.unit_ms
        return round(1000 * self.watchdog_s / self._head.watchdog.unit_ms)

    async def show(self, coils: frozenset[int]) -> None:
        line = self._trusted_line
        if coils and (line is None or not line.is_open):
            # The module may have restarted. Lamps wait until `is_armed` has been asked again.
            raise DeviceError("The line to it closed. Check power and cable.")
        await self._write_coils(coils)

    async def _write_coils(self, coils: frozenset[int]) -> None:
        span = range(self._coils[0], self._coils[-1] + 1)
        values = [coil in coils for coil in span]
        await self._unit.ask(requests.write_coils(self._head.first_coil + span.start, values))

    async def _write_all(self, writes: Iterable[Write]) -> None:
        for write in writes:
            await self._unit.ask(requests.write_one(Table(write.table), write.address, write.value))

    async def switched(self) -> frozenset[int]:
        return await self._read(self._switches)

    async def lit(self) -> frozenset[int]:
        return await self._read(self._head.lit or self._switches)

    async def _read(self, flag: Flag) -> frozenset[int]:
        wanted = [(flag, flag.address_of(coil)) for coil in self._coils]
        known = [(flag, flag.address_of(coil)) for coil in range(self._coils[-1])]
        cells = Cells(self._profile)
        await cells.fill(self._unit, plan_blocks(wanted, known, self._profile))
        return frozenset(coil for coil in self._coils if cells.flag(flag, coil))

    def expect_change(self, in_s: float) -> None:
        self._bus.reserved_s = real_s() + in_s
