"""A site joined to its drivers, and the process around it: signals, logs and systemd."""

from rampmeter.roadside.assembly import Roadside

__all__ = ["Roadside"]
