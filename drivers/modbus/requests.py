"""Requests, each with the exact shape of the one answer that it accepts."""

from collections.abc import Sequence
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from controller.site.profiles import Table

_READS: dict[Table, type[ModbusPDU]] = {
    Table.COILS: bits.ReadCoilsRequest,
    Table.DISCRETE_INPUTS: bits.ReadDiscreteInputsRequest,
    Table.HOLDING_REGISTERS: registers.ReadHoldingRegistersRequest,
    Table.INPUT_REGISTERS: registers.ReadInputRegistersRequest,
}
_DIAGNOSTIC_ECHO = b"\x08\x00\x00"
_WRITE_ECHO_BYTES = 5
EXCEPTION_FLAG = 0x80

DECODER = DecodePDU(is_server=False)


class Request(NamedTuple):
    pdu: bytes
    answer_begins: bytes
    answer_bytes: int
    what: str


def _encoded(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + message.encode()


def _named(verb: str, table: Table, address: int, count: int) -> str:
    span = f"{address} to {address + count - 1}" if count > 1 else str(address)
    return f"a {verb} of {table.replace('_', ' ')} {span}"


def read(table: Table, address: int, count: int) -> Request:
    pdu = _encoded(_READS[table](address=address, count=count))
    size = (count + 7) // 8 if table.holds_bits else 2 * count
    return Request(pdu, bytes([pdu[0], size]), 2 + size, _named("read", table, address, count))


def _write(message: ModbusPDU, table: Table, count: int) -> Request:
    pdu, what = _encoded(message), _named("write", table, message.address, count)
    return Request(pdu, pdu[:_WRITE_ECHO_BYTES], _WRITE_ECHO_BYTES, what)


def write_coils(address: int, values: Sequence[bool]) -> Request:
    return _write(bits.WriteMultipleCoilsRequest(address, list(values)), Table.COILS, len(values))


def write_one(table: Table, address: int, value: int) -> Request:
    if table is Table.COILS:
        return _write(bits.WriteSingleCoilRequest(address=address, bits=[bool(value)]), table, 1)
    message = registers.WriteSingleRegisterRequest(address=address, registers=[value])
    return _write(message, table, 1)


def echo(number: int) -> Request:
    pdu = _DIAGNOSTIC_ECHO + number.to_bytes(2, "big")
    return Request(pdu, pdu, len(pdu), "an echo test")


class Framing:
    """Wraps a request, and finds its answer among whatever else the line has brought."""

    def __init__(self, is_rtu: bool) -> None:
        self.is_rtu = is_rtu
        self._framer = FramerRTU(DECODER) if is_rtu else FramerSocket(DECODER)

    def frame(self, pdu: bytes, unit_id: int, number: int) -> bytes:
        return self._framer.encode(pdu, unit_id, number)

    def answer(self, heard: bytes, request: Request, unit_id: int, number: int) -> bytes | None:
        """The answer or the refusal: unit, function, length, echo and CRC or number all match."""
        refusal = bytes([request.pdu[0] | EXCEPTION_FLAG])
        for begins, size in ((request.answer_begins, request.answer_bytes), (refusal, 2)):
            header = 1 if self.is_rtu else 7
            at = heard.find(begins, header)
            while at >= 0 and at + size <= len(heard):
                pdu = heard[at : at + size]
                if heard.startswith(self.frame(pdu, unit_id, number), at - header):
                    return pdu
                at = heard.find(begins, at + 1)
        return None
