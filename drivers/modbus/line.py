"""One TCP connection or serial port, opened when it is needed."""

import asyncio
import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress

from pymodbus.transport.serialtransport import SerialTransport

from controller.ports import DeviceError
from controller.site.devices import ModbusDevice, SerialDevice

_CONNECT_S = 1.5
_MOST_HEARD_BYTES = 1024  # four of the longest frames
_BITS_A_CHARACTER = 11
_DISCARD_ON_CLOSE = struct.pack("ii", 1, 0)


class Line(asyncio.Protocol):
    """What is heard after a request is kept until the next one is sent."""

    def __init__(self) -> None:
        self.heard = b""
        self._transport: asyncio.Transport | None = None
        self._stirred = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        self.heard = (self.heard + data)[-_MOST_HEARD_BYTES:]
        self._stirred.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._stirred.set()

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    async def exchange(self, frame: bytes, find: Callable[[bytes], bytes | None]) -> bytes | None:
        """Send, and listen until `find` has an answer. None if the line closes first."""
        self.heard = b""
        if self._transport is not None:
            self._transport.write(frame)
        while self.is_open:
            self._stirred.clear()
            await self._stirred.wait()
            if answer := find(self.heard):
                return answer
        return None

    def close(self) -> None:
        if self._transport is not None:
            with suppress(OSError):
                self._transport.abort()
        self.connection_lost(None)


def character_s(device: ModbusDevice) -> float:
    """The time of one byte on the wire, where that is known."""
    return _BITS_A_CHARACTER / device.baud if isinstance(device, SerialDevice) else 0.0


async def open_serial(device: SerialDevice, protocol: asyncio.Protocol) -> asyncio.Transport:
    """Raises OSError. A USB adapter can take long to open, so a thread does it."""
    loop = asyncio.get_running_loop()
    settings = (device.baud, 8, device.parity[0].upper(), device.stop_bits, 0)
    try:
        transport = await asyncio.to_thread(SerialTransport, loop, protocol, device.line, *settings)
    except OSError:
        raise
    except Exception as error:  # termios has an error of its own
        raise OSError(f"it refused its settings ({error})") from None
    transport.setup()
    await asyncio.sleep(0)  # in which the protocol hears of it
    return transport


async def open_line(device: ModbusDevice) -> Line:
    line = Line()
    mend = "Check its power, its cable, and host and port."
    try:
        if isinstance(device, SerialDevice):
            mend = "Check the port's name, that this user may open it, and that nothing else has."
            await open_serial(device, line)
        else:
            async with asyncio.timeout(_CONNECT_S):
                loop = asyncio.get_running_loop()
                transport, _ = await loop.create_connection(lambda: line, device.host, device.port)
            # Or the kernel would deliver an abandoned write once the cable was back.
            connection = transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DISCARD_ON_CLOSE)
    except OSError as error:
        raise DeviceError(f"Cannot open {device.line}: {cause_of(error)}. {mend}") from None
    return line


def cause_of(error: OSError) -> str:
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"
