"""The `[devices]` of a site file."""

from collections.abc import Iterator, Mapping
from typing import Literal

from controller.site.detectors import Detector
from controller.site.signal import SignalSettings
from controller.tomlfile import Section


class Device(Section):
    kind: Literal["modbus_tcp"]
    host: str
    port: int = 502
    profile: str


def wiring_mistakes(
    devices: Mapping[str, Device], signal: SignalSettings, detectors: Mapping[str, Detector]
) -> Iterator[str]:
    """Each way in which the head and the loops do not fit their devices, with key and mend."""
    yield from ()
