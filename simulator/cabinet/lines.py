"""The TCP ports and serial lines on which the cabinet listens."""

import asyncio
import ipaddress
import os
import tty
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from controller.errors import RunError
from controller.site.devices import ModbusDevice, SerialDevice, TcpDevice
from drivers.modbus.line import cause_of, open_serial
from simulator.broker import LOOPBACK
from simulator.cabinet.server import Session, Station


class Lines:
    """With no `host`, only this computer can connect. With `free_ports`, the system picks them."""

    def __init__(self, host: str | None, free_ports: bool) -> None:
        self._host, self._free_ports = host, free_ports
        self._sessions: set[Session] = set()
        self._opened = ExitStack()

    async def serve(self, device: ModbusDevice, stations: dict[int, Station]) -> dict[str, object]:
        """Answer on the device's line. Returns the keys by which it is now reached."""

        def new_session() -> Session:
            return Session(stations, device.kind != "modbus_tcp", self._sessions)

        try:
            if isinstance(device, TcpDevice):
                return await self._listen(device, new_session)
            await self._attach(device, new_session())
        except OSError as error:
            raise RunError(
                f"Cannot serve {device.line}: {cause_of(error)}. Free it, or name another port "
                "with --set site.devices.NAME.port=PORT."
            ) from None
        return {}

    async def _listen(
        self, device: TcpDevice, new_session: Callable[[], Session]
    ) -> dict[str, object]:
        host = self._host or (device.host if _is_loopback(device.host) else LOOPBACK)
        port = 0 if self._free_ports else device.port
        server = await asyncio.get_running_loop().create_server(new_session, host, port)
        self._opened.callback(server.close)
        return {"host": host, "port": server.sockets[0].getsockname()[1]}

    async def _attach(self, device: SerialDevice, session: Session) -> None:
        """A port that exists is opened. One that does not is made, as a link to a new pty."""
        if device.port.exists() or device.port.is_relative_to("/dev"):
            await open_serial(device, session)
        else:
            self._make_pty(device.port, session)

    def _make_pty(self, path: Path, session: Session) -> None:
        path.unlink(missing_ok=True)  # the dead link of a cabinet that was killed
        ours, theirs = os.openpty()
        for descriptor in (ours, theirs):
            self._opened.callback(os.close, descriptor)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        path.symlink_to(os.ttyname(theirs))
        self._opened.callback(path.unlink, missing_ok=True)

        def send(frame: bytes) -> None:
            with suppress(BlockingIOError):
                os.write(ours, frame)

        def receive() -> None:
            with suppress(BlockingIOError):
                session.data_received(os.read(ours, 4096))

        session.send = send
        self._opened.callback(session.connection_lost, None)
        loop = asyncio.get_running_loop()
        loop.add_reader(ours, receive)
        self._opened.callback(loop.remove_reader, ours)

    def close(self) -> None:
        self._opened.close()
        for session in tuple(self._sessions):
            session.hang_up()


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return False
