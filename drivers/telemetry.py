"""Publishing a site's records in order, and catching up after the broker has been away.

There is one stream and one cursor into it. The newest entries are at hand in memory; older ones
are fetched from the journal. An entry is published only once it is on disk, if the disk works.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NoReturn

from controller.records import RETAINED
from drivers.broker import BrokerLink, BrokerLostError, Message, site_topic
from drivers.commands.payloads import REPLY_TOPIC
from drivers.journal.schema import Entry
from drivers.journal.writer import Journal

SENT_FACT = "sent_seq"
ENTRIES_IN_MEMORY = 1000
_BATCH = 100
_FAREWELL_S = 2
_RETAINED_TOPICS = frozenset(kind.topic for kind in RETAINED)


def status_message(site_id: str, *, online: bool) -> Message:
    return Message(site_topic(site_id, "status"), b"online" if online else b"offline", True)


class Telemetry:
    def __init__(
        self, site_id: str, link: BrokerLink, journal: Journal, backlog_s: Callable[[], float]
    ) -> None:
        self._site_id, self._link, self._journal = site_id, link, journal
        self._backlog_s = backlog_s
        self._recent: deque[Entry] = deque()
        self._forgotten_seq = journal.last_seq
        """Entries up to this one are in the journal alone."""
        stored = journal.facts.get(SENT_FACT, "")
        self._move_cursor(int(stored) if stored.isdecimal() else journal.last_seq)
        self._latest: dict[str, Entry] = {}
        """Of each topic that people need now, however long the backlog is."""
        self._sent_ahead: dict[str, Entry] = {}
        self._greeted_connection = 0
        self._has_news = asyncio.Event()
        self._turn = asyncio.Lock()

    def add(self, entry: Entry) -> None:
        self._recent.append(entry)
        if len(self._recent) > ENTRIES_IN_MEMORY:
            self._forgotten_seq = self._recent.popleft().seq
        if entry.topic in _RETAINED_TOPICS or entry.topic == REPLY_TOPIC:
            self._latest[entry.topic] = entry
        self.wake()

    def wake(self) -> None:
        """Call when the link comes up."""
        self._has_news.set()

    async def run(self) -> NoReturn:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            with contextlib.suppress(BrokerLostError):
                async with self._turn:
                    await self._send_all()

    async def say_farewell(self) -> None:
        """Send what is left, and then no more. If time runs out, the last will says `offline`."""
        with contextlib.suppress(BrokerLostError, TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await self._turn.acquire()
                await self._send_all()
                await self._link.publish(status_message(self._site_id, online=False))
                await self._link.leave()

    async def _send_all(self) -> None:
        while self._link.connected and self._recent:
            if self._greeted_connection != self._link.connections:
                await self._greet()
            batch = await self._next_batch()
            if self._greeted_connection != self._link.connections:
                continue
            if not batch:
                return
            await self._publish(batch)
            self._move_cursor(batch[-1].seq)

    async def _greet(self) -> None:
        """A restarted broker may have lost what was retained, so that is said again."""
        connection = self._link.connections
        self._sent_ahead.clear()
        retained = (entry for entry in self._latest.values() if entry.topic in _RETAINED_TOPICS)
        await self._publish(sorted(entry for entry in retained if entry.seq <= self._sent_seq))
        await self._link.publish(status_message(self._site_id, online=True))
        self._greeted_connection = connection

    async def _next_batch(self) -> list[Entry]:
        while self._sent_seq < self._forgotten_seq:
            forgotten_seq = self._forgotten_seq
            since_wall_s = self._recent[-1].wall_s - self._backlog_s()
            await self._journal.settle()
            stored = await self._journal.read_after(self._sent_seq, _BATCH, since_wall_s)
            if batch := [entry for entry in stored if entry.seq <= forgotten_seq]:
                await self._send_ahead_of(batch)
                return batch
            self._move_cursor(forgotten_seq)
        unsent = (entry for entry in self._recent if entry.seq > self._sent_seq)
        if batch := list(islice(unsent, _BATCH)):
            await self._journal.settle()
        return batch

    async def _send_ahead_of(self, batch: list[Entry]) -> None:
        """A long backlog must not hide the present state, nor hold up a command's answer."""
        if len(batch) < _BATCH:
            return
        news = [e for e in self._latest.values() if self._sent_ahead.get(e.topic) is not e]
        await self._journal.settle()
        await self._publish(sorted(news))
        self._sent_ahead.update((entry.topic, entry) for entry in news)

    async def _publish(self, entries: Iterable[Entry]) -> None:
        await self._link.publish(*map(self._message, entries))

    def _message(self, entry: Entry) -> Message:
        # Only the newest is retained, so that an old record never replaces it at the broker.
        retained = entry.topic in _RETAINED_TOPICS and self._latest.get(entry.topic) is entry
        return Message(site_topic(self._site_id, entry.topic), entry.payload.encode(), retained)

    def _move_cursor(self, seq: int) -> None:
        self._sent_seq = seq
        self._journal.facts[SENT_FACT] = str(seq)
