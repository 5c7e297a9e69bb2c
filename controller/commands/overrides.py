"""The operators' commands that are in force."""

from collections.abc import Iterable
from math import inf

from controller.commands.command import Action, Command
from controller.reporting.memory import StoredOverride
from controller.reporting.records import ManualOverride, time_stamp

_SIGNAL = "signal"  # dark, rest in green and a fixed rate replace each other


def _slot(command: Command) -> str:
    if command.loop is not None:
        return f"loop:{command.loop}"
    return "law" if command.action is Action.LAW else _SIGNAL


class ManualOverrides:
    """An override expires by the monotonic clock. The wall clock carries it over a restart."""

    def __init__(self, now_s: float, wall_s: float, held: Iterable[StoredOverride]) -> None:
        self._held: dict[str, tuple[Command, float]] = {}
        self._latest_wall_s: dict[str, float | None] = {}
        self.next_expiry_s = inf
        for entry in held:
            left_s = entry.order.lasts_s or inf
            if entry.expires_wall_s is not None:
                left_s = min(left_s, entry.expires_wall_s - wall_s)
            self._hold(entry.order, now_s + left_s, entry.latest_wall_s)

    def follow_clock(self, now_s: float, wall_s: float) -> None:
        """A computer with no clock battery learns late how long it was off."""
        for slot, (command, until_s) in list(self._held.items()):
            if (latest_s := self._latest_wall_s[slot]) is not None and wall_s >= latest_s:
                self._hold(command, min(until_s, now_s))

    def add(self, now_s: float, command: Command) -> None:
        self._hold(command, now_s + (command.lasts_s or inf))

    def _hold(self, command: Command, until_s: float, latest_wall_s: float | None = None) -> None:
        self._latest_wall_s[_slot(command)] = latest_wall_s
        self._held[_slot(command)] = (command, until_s)
        self._find_expiry()

    def lift(self, command: Command) -> None:
        """Lift the override of this command's kind, if there is one."""
        self._held.pop(_slot(command), None)
        self._find_expiry()

    def resume(self) -> None:
        """Lift every override but the failed loops, which are a matter of repair."""
        for command in self.orders():
            if command.loop is None:
                self.lift(command)

    def expire(self, now_s: float) -> list[Command]:
        lapsed = [command for command, until_s in self._held.values() if until_s <= now_s]
        for command in lapsed:
            self.lift(command)
        return lapsed

    def _find_expiry(self) -> None:
        self.next_expiry_s = min((until_s for _, until_s in self._held.values()), default=inf)

    def orders(self) -> list[Command]:
        return [command for command, _ in self._held.values()]

    @property
    def on_signal(self) -> Command | None:
        return self._held[_SIGNAL][0] if _SIGNAL in self._held else None

    @property
    def law(self) -> str | None:
        return self._held["law"][0].law if "law" in self._held else None

    @property
    def failed_loops(self) -> list[str]:
        return [command.loop for command, _ in self._held.values() if command.loop is not None]

    def stored(self, now_s: float, wall_s: float) -> tuple[StoredOverride, ...]:
        return tuple(
            StoredOverride(
                order=command,
                expires_wall_s=None if until_s == inf else wall_s + until_s - now_s,
                latest_wall_s=self._latest_wall_s[slot],
            )
            for slot, (command, until_s) in self._held.items()
        )

    def published(self, now_s: float, wall_s: float) -> tuple[ManualOverride, ...]:
        if not self._held:
            return ()
        return tuple(
            ManualOverride(
                action=held.order.action.value,
                summary=held.order.summary,
                user=held.order.user,
                reason=held.order.reason,
                expires=None if held.expires_wall_s is None else time_stamp(held.expires_wall_s),
            )
            for held in self.stored(now_s, wall_s)
        )
