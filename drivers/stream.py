"""A site's one numbered stream of records, which the journal keeps and telemetry publishes."""

import json
import time
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from controller.errors import InputError
from controller.memory import Memory
from controller.site.file import Site
from drivers.journal.location import journal_path
from drivers.journal.schema import Entry
from drivers.journal.store import Store
from drivers.journal.writer import Journal

MEMORY_FACT = "memory"
BYTES_PER_MB = 1_000_000


class Stream:
    def __init__(self, site: Site) -> None:
        max_bytes = site.journal.max_size_mb * BYTES_PER_MB
        self.journal = Journal(Store(journal_path(site), site.site.id, max_bytes))
        self.followers: list[Callable[[Entry], None]] = [self.journal.add]
        # Starting from the clock keeps seq rising even if the last run's journal was lost.
        self._seq = max(self.journal.last_seq, int(time.time() * 1000))

    def append(self, topic: str, wall_s: float, fields_at: Callable[[int], dict[str, Any]]) -> str:
        """Number the payload, hand it on, and give it back as JSON."""
        self._seq += 1
        text = json.dumps(fields_at(self._seq), separators=(",", ":"))
        for follower in self.followers:
            follower(Entry(self._seq, wall_s, topic, text))
        return text

    def remember(self, memory: Memory) -> None:
        self.journal.remember(MEMORY_FACT, memory.model_dump_json())

    def recall(self) -> Memory | None:
        """What the last run stored. It may hold a lock, so it is never passed over in silence."""
        stored = self.journal.facts.get(MEMORY_FACT)
        try:
            return None if stored is None else Memory.model_validate_json(stored)
        except ValidationError as error:
            if any(detail["loc"] == ("version",) for detail in error.errors()):
                raise InputError(
                    f"{self.journal.store.path}: a newer release stored the meter's memory in it. "
                    "Upgrade rampmeter, or move the file away."
                ) from None
            return Memory(latch="The stored locks could not be read, so they may have been lost.")
