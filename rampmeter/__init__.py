"""A freeway ramp meter. The names below are its whole Python interface; the rest is internal."""

from controller.errors import InputError
from controller.lamps import Aspect, Lamps
from controller.meter import Meter, Step
from controller.readings import CardReading, LoopReading
from controller.site.file import Site, load_site

__all__ = [
    "Aspect",
    "CardReading",
    "InputError",
    "Lamps",
    "LoopReading",
    "Meter",
    "Site",
    "Step",
    "load_site",
]
