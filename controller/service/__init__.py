"""The asyncio service around the meter. It is given its clock and its ports."""

from controller.service.control_loop import Service

__all__ = ["Service"]
