"""Answering commands, each after its effect has been stored."""

import asyncio
import contextlib
from typing import NoReturn

import structlog

from controller.orders import Order
from controller.ports import Inbox
from controller.records import time_stamp
from drivers.broker import Message
from drivers.commands.desk import Desk, Verdict
from drivers.commands.payloads import REPLY_TOPIC
from drivers.stream import Stream

_STEP_WITHIN_S = 2

log = structlog.get_logger()


class Answers:
    def __init__(self, desk: Desk, stream: Stream) -> None:
        self._desk, self._stream = desk, stream
        self._verdicts: asyncio.Queue[Verdict] = asyncio.Queue()
        self._effect_is_stored = asyncio.Event()

    def memory_stored(self) -> None:
        self._effect_is_stored.set()

    def take_message(self, inbox: Inbox, message: Message) -> None:
        # An empty payload is how a retained message is deleted.
        if message.payload and (verdict := self._desk.take_message(message, inbox.obey)):
            self._verdicts.put_nowait(self._noted(verdict))

    async def run(self, inbox: Inbox) -> NoReturn:
        while True:
            await self._answer(inbox, await self._verdicts.get())

    async def take_local(self, inbox: Inbox, order: Order) -> str:
        reply = await self._answer(inbox, self._noted(self._desk.take_local(order, inbox.obey)))
        await self._stream.journal.settle()
        return reply

    def _noted(self, verdict: Verdict) -> Verdict:
        if verdict.accepted:
            self._effect_is_stored.clear()
        else:
            log.warning("command_refused", outcome=verdict.outcome, id=verdict.id, via=verdict.via)
        return verdict

    async def _answer(self, inbox: Inbox, verdict: Verdict) -> str:
        if verdict.accepted:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_STEP_WITHIN_S):
                    await self._effect_is_stored.wait()
            if self._stream.journal.problem:
                warning = "The journal is failing, so this may not outlast a restart."
                verdict = verdict._replace(detail=f"{verdict.detail} {warning}")
        wall_s = inbox.wall_s()
        return self._stream.append(
            REPLY_TOPIC,
            wall_s,
            lambda seq: {"time": time_stamp(wall_s), "seq": seq, **verdict.fields()},
        )
