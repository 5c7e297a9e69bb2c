"""The modules' end of a Modbus line, with the ill manners that faults ask for."""

import asyncio
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from controller.clock import real_s
from simulator.cabinet.modules import CardModule, HeadModule, NoSuchAddressError

_DECODER = DecodePDU(is_server=True)
_READ_INPUT_REGISTERS, _DIAGNOSTICS = 4, 8
_LONGEST_FRAME_BYTES = 260
_FRAME_LAPSES_S = 0.1
_MOST_LATE_ANSWERS = 64


@dataclass
class Station:
    """What answers to one unit id: a card, a head, or both."""

    card: CardModule | None = None
    head: HeadModule | None = None

    def module_for(self, function: int) -> CardModule | HeadModule:
        module = (self.card if function == _READ_INPUT_REGISTERS else self.head) or self.card
        module = module or self.head
        assert module is not None
        return module

    def answer(self, pdu: bytes) -> bytes:
        if pdu[:3] == bytes([_DIAGNOSTICS, 0, 0]):
            return pdu
        request = _DECODER.decode(pdu)
        reply: ModbusPDU = ExceptionResponse(pdu[0], ExcCodes.ILLEGAL_VALUE)
        try:
            reply = self._reply(request) if request else reply
        except NoSuchAddressError:
            reply = ExceptionResponse(pdu[0], ExcCodes.ILLEGAL_ADDRESS)
        return bytes([reply.function_code]) + reply.encode()

    def _reply(self, request: ModbusPDU) -> ModbusPDU:
        card, head, address, count = self.card, self.head, request.address, request.count
        match request.function_code:
            case 4 if card:
                values = card.input_registers(address, count)
                return registers.ReadInputRegistersResponse(registers=values)
            case 1 if head:
                return bits.ReadCoilsResponse(bits=[*map(bool, head.read_coils(address, count))])
            case 2 if head:
                values = head.discrete_inputs(address, count)
                return bits.ReadDiscreteInputsResponse(bits=[*map(bool, values)])
            case 3 if head:
                values = head.holding_registers(address, count)
                return registers.ReadHoldingRegistersResponse(registers=values)
            case 5 if head:
                head.write_coils(address, request.bits)
                return bits.WriteSingleCoilResponse(address=address, bits=request.bits)
            case 15 if head:
                head.write_coils(address, request.bits)
                return bits.WriteMultipleCoilsResponse(address=address, count=count)
            case 6 if head:
                head.write_registers(address, request.registers)
                return request  # the answer is an echo
            case 16 if head and request.registers:
                head.write_registers(address, request.registers)
                return registers.WriteMultipleRegistersResponse(address=address, count=count)
        raise NoSuchAddressError


class Session(asyncio.Protocol):
    """One TCP connection, or a serial line. A unit that is not there stays silent."""

    def __init__(self, stations: dict[int, Station], is_rtu: bool, sessions: set["Session"]):
        self._stations, self._is_rtu, self._sessions = stations, is_rtu, sessions
        self._framer = FramerRTU(_DECODER) if is_rtu else FramerSocket(_DECODER)
        self._heard, self._heard_s = b"", 0.0
        self._late: dict[int, list[float]] = {unit_id: [] for unit_id in stations}
        self._power_cuts_before = self._power_cuts()
        self._noise = random.Random(0)
        self._transport: asyncio.BaseTransport | None = None
        self.send: Callable[[bytes], object] | None = None

    def _power_cuts(self) -> int:
        return sum(each.head.power_cuts for each in self._stations.values() if each.head)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport, self.send = transport, transport.write
        self._sessions.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self.send = None
        self._sessions.discard(self)

    def hang_up(self) -> None:
        if self._transport is not None:
            self._transport.close()

    def data_received(self, data: bytes) -> None:
        is_continued = real_s() - self._heard_s < _FRAME_LAPSES_S or not self._is_rtu
        self._heard, self._heard_s = self._heard + data if is_continued else data, real_s()
        for unit_id, number, pdu in self._frames():
            if station := self._stations.get(unit_id):
                self._serve(station, unit_id, number, pdu)
        if len(self._heard) > _LONGEST_FRAME_BYTES:
            self._heard = b""

    def _frames(self) -> Iterator[tuple[int, int, bytes]]:
        while self._heard:
            try:
                used, unit_id, number, pdu = self._framer.decode(self._heard)
            except (LookupError, ValueError):
                used, pdu = len(self._heard), b""
            if not used:
                return
            self._heard = self._heard[used:]
            if pdu:
                yield unit_id, number, pdu

    def _serve(self, station: Station, unit_id: int, number: int, pdu: bytes) -> None:
        manner = station.module_for(pdu[0]).manner()
        has_forgotten_us = manner.is_rebooting or self._power_cuts() != self._power_cuts_before
        # Behind a gateway or on a serial line, a restart breaks no connection.
        if has_forgotten_us and not self._is_rtu and len(self._stations) == 1:
            self.hang_up()
            return
        if manner.is_silent or manner.is_rebooting:
            return
        frame = self._framer.encode(station.answer(pdu), unit_id, number)
        if manner.is_garbled:
            frame = self._noise.randbytes(self._noise.randint(1, 2 * len(frame)))
        # A module answers in order, so an answer never overtakes a late one.
        late = self._late[unit_id]
        if not (manner.delay_s or late):
            self._send(frame)
        elif len(late) < _MOST_LATE_ANSWERS:
            late.append(max(real_s() + manner.delay_s, late[-1] + 0.001 if late else 0))
            asyncio.get_running_loop().call_at(late[-1], self._send_late, late, frame)

    def _send_late(self, late: list[float], frame: bytes) -> None:
        del late[0]
        self._send(frame)

    def _send(self, frame: bytes) -> None:
        if self.send is not None:
            self.send(frame)
