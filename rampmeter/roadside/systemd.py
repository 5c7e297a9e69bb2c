"""Word to systemd, by its notify protocol. With no systemd listening, nothing is sent."""

import os
import socket
import time
from contextlib import suppress
from math import inf

_PULSE_S = 0.25


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._pulsed_s = -inf

    def send(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(lines).encode(), self._address)

    def pulse(self) -> None:
        """Only the control loop calls this, so systemd restarts a service whose loop has hung."""
        if self._pulsed_s == -inf:
            self.send("READY=1")
        if time.monotonic() - self._pulsed_s >= _PULSE_S:
            self._pulsed_s = time.monotonic()
            self.send("WATCHDOG=1")

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
