"""The WebSocket that keeps one open page up to date.

Nothing is queued for a page. It is sent whatever has changed since its last frame, so a slow one
skips steps and costs no memory.
"""

import asyncio
import contextlib
from collections.abc import Callable
from math import inf
from typing import Any

from aiohttp import WSMsgType, web

from rampmeter.console.fleet import Fleet
from rampmeter.console.watched import versions

_LAMPS_EVERY_S = 0.08
_ROWS_EVERY_S = 0.2
_HEARTBEAT_S = 1.0  # a page that hears nothing for a few of these says that the console is lost
_STALLED_S = 20

Frame = dict[str, Any]


class Feed:
    """What one page has been told so far."""

    def __init__(self, fleet: Fleet, extra: Callable[[str], Frame] | None = None) -> None:
        self._fleet, self._extra = fleet, extra
        self._watched_id = ""
        self._listed: set[str] = set()
        self._rows_version = self._parts_version = 0
        self._rows_due_s = self._heartbeat_due_s = -inf

    def watch(self, site_id: str) -> None:
        """Follow one meter in detail, or none if the id is empty."""
        self._watched_id, self._parts_version = site_id, 0

    def next_frame(self) -> Frame | None:
        now_s = self._fleet.now_s()
        frame = self._meter_news()
        if now_s >= self._rows_due_s:
            self._rows_due_s = now_s + _ROWS_EVERY_S
            frame |= self._row_news()
        if not frame and now_s < self._heartbeat_due_s:
            return None
        self._heartbeat_due_s = now_s + _HEARTBEAT_S
        extra = self._extra(self._watched_id) if self._extra else {}
        return {"link": self._fleet.link(), **extra, **frame}

    def _row_news(self) -> Frame:
        rows = self._fleet.rows(self._rows_version)
        self._rows_version = next(versions)
        gone = self._listed - self._fleet.meters.keys()
        self._listed = set(self._fleet.meters)
        return {"rows": rows, "gone": sorted(gone)} if rows or gone else {}

    def _meter_news(self) -> Frame:
        meter = self._fleet.meters.get(self._watched_id)
        parts = meter.parts(self._parts_version) if meter else None
        self._parts_version = next(versions)
        return {"meter": {"id": self._watched_id, "parts": parts}} if parts else {}


async def serve_feed(socket: web.WebSocketResponse, feed: Feed) -> None:
    """Send frames until the page leaves or stalls. The page sends the id of the meter it shows."""
    jobs = [asyncio.create_task(job(socket, feed)) for job in (_send_frames, _take_requests)]
    try:
        done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
        with contextlib.suppress(ConnectionError, TimeoutError):
            done.pop().result()
    finally:
        for job in jobs:
            job.cancel()


async def _send_frames(socket: web.WebSocketResponse, feed: Feed) -> None:
    while not socket.closed:
        if frame := feed.next_frame():
            async with asyncio.timeout(_STALLED_S):
                await socket.send_json(frame)
        await asyncio.sleep(_LAMPS_EVERY_S)


async def _take_requests(socket: web.WebSocketResponse, feed: Feed) -> None:
    async for message in socket:
        if message.type is WSMsgType.TEXT:
            feed.watch(message.data)
