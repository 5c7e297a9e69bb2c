"""The meter: time and readings in; lamps, records and the next deadline out."""

from typing import NamedTuple

from controller.lamps import Lamps
from controller.memory import Memory
from controller.orders import Advice, Order
from controller.readings import CardReading, IntervalReading
from controller.records import Record
from controller.site.file import Site


class Step(NamedTuple):
    lamps: Lamps
    """What the head is to show now. The guard has passed it."""
    deadline_s: float
    """Step again at this time at the latest. Stepping sooner or oftener is harmless."""
    period_ends_s: float
    """Read the cards at this time, or just before it, and then step."""
    watching: bool
    """A demand or passage loop can change the lamps: read often, and step after each reading."""
    records: tuple[Record, ...]


class Meter:
    """One ramp's decisions. `now_s` is monotonic; `wall_s` serves schedules and stamps only.

    Every method but `step` only takes note. Step after each of them to get the outcome.
    """

    def __init__(self, site: Site, now_s: float, wall_s: float, memory: Memory | None = None):
        self.site = site

    def read(self, now_s: float, device: str, reading: CardReading) -> None:
        """Take one poll of a card. The first poll is the baseline for its counters."""

    def read_interval(self, now_s: float, reading: IntervalReading) -> None:
        """Take one loop's count and occupancy over an interval that has just ended."""

    def step(self, now_s: float, wall_s: float) -> Step:
        raise NotImplementedError

    def shown(self, now_s: float) -> None:
        """The head has acknowledged the last lamp change: least times count from now."""

    def obey(self, now_s: float, wall_s: float, order: Order) -> str:
        """Carry out an operator's command and say what was done, or raise InputError."""
        raise NotImplementedError

    def advise(self, now_s: float, advice: Advice | None) -> None:
        """Take a corridor's request, or withdraw it. Unless renewed it lapses in 2 periods."""

    def alarm(self, name: str, detail: str | None) -> None:
        """Raise an alarm from outside the meter, or clear it with None. Repeats are ignored."""

    def note(self, kind: str, subject: str, detail: str) -> None:
        """Report an event from outside the meter."""

    def head_lost(self, detail: str) -> None:
        """The head may have gone dark on its own: stay dark until `head_found`."""

    def head_found(self) -> None:
        """The head answers again. Metering resumes through the start-up sequence."""

    def latch(self, detail: str) -> None:
        """Go dark at once and stay so, across restarts, until an operator clears the latch."""

    def reconfigure(self, site: Site) -> None:
        """Take new settings without a glitch, or raise InputError if they need a restart."""

    def shut_down(self) -> None:
        """Go through the last green to dark, for good."""

    @property
    def finished(self) -> bool:
        """Shut down and dark."""
        raise NotImplementedError

    def memory(self) -> Memory:
        """What to store after any step that reported a `State`."""
        raise NotImplementedError
