"""Events and alarms, gathered between steps and stamped when the meter next steps."""

from collections.abc import Mapping

from controller.reporting.records import Alarm, Alarms, Event, Record, time_stamp


class EventLog:
    def __init__(self) -> None:
        self.has_news = True
        self._events: list[tuple[str, str, str]] = []
        self._active: dict[str, str] = {}
        self._since: dict[str, str] = {}
        # The first step reports the empty set, which replaces what an earlier run left retained.
        self._alarms_changed = True

    def note(self, kind: str, subject: str, detail: str) -> None:
        self._events.append((kind, subject, detail))
        self.has_news = True

    def alarm(self, name: str, detail: str | None) -> None:
        before = self._active.get(name)
        if detail == before:
            return
        self._alarms_changed = self.has_news = True
        if detail is None:
            self.note("alarm_cleared", name, self._active.pop(name))
            self._since.pop(name, None)
            return
        self._active[name] = detail
        if before is None:
            self.note("alarm_raised", name, detail)

    def active(self, kind: str) -> list[str]:
        return [name for name in self._active if name.startswith(f"{kind}:")]

    def set_alarms(self, kind: str, details: Mapping[str, str]) -> None:
        """Make these, by subject, the only alarms of their kind."""
        if not (details or self._active):
            return
        alarms = {f"{kind}:{subject}": detail for subject, detail in details.items()}
        for name in (*self.active(kind), *alarms):
            self.alarm(name, alarms.get(name))

    def drain(self, wall_s: float) -> tuple[Record, ...]:
        records: list[Record] = [Event(wall_s, *event) for event in self._events]
        if self._alarms_changed:
            alarms = tuple(
                Alarm(name, detail, self._since.setdefault(name, time_stamp(wall_s)))
                for name, detail in self._active.items()
            )
            records.append(Alarms(wall_s, alarms))
        self._events.clear()
        self._alarms_changed = self.has_news = False
        return tuple(records)
