"""One connection. This alone reaches inside aiomqtt and paho, for what their public faces lack."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import aiomqtt
import structlog

_MAX_UNSENT_OFFERS = 1000

_Result = TypeVar("_Result")
log = structlog.get_logger()


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    """Coming in: the broker had stored it before we subscribed. Going out: store it."""


class BrokerLostError(ConnectionError):
    """There is no connection, or it broke. What was being sent may or may not have arrived."""


class Client(aiomqtt.Client):
    """Make a new one for each attempt to connect."""

    def deliver_to(self, handler: Callable[[Message], None]) -> None:
        """Bypass the incoming queue: a flood then waits in TCP, and not in our memory."""

        def on_message(_client: Any, _userdata: Any, message: Any) -> None:
            try:
                handler(Message(message.topic, message.payload, bool(message.retain)))
            except Exception:
                log.exception("message_not_handled")

        self._client.on_message = on_message
        self.pending_calls_threshold = 10_000

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        """A refused certificate would otherwise show only as a time-out."""
        if not self._connected.done():
            cause = "It hung up before the login. Check the port, tls and the client certificate."
            self._connected.set_exception(aiomqtt.MqttError(cause))
        super()._on_disconnect(*arguments, **named)

    @property
    def ended(self) -> asyncio.Future[None]:
        return self._disconnected

    def offer(self, message: Message) -> bool:
        if len(self._client._out_packet) >= _MAX_UNSENT_OFFERS:
            return False
        return not self._client.publish(message.topic, message.payload, 0, message.retained).rc

    async def _wait_for(self, fut: Awaitable[_Result], timeout: float | None) -> _Result:  # noqa: ASYNC109
        """On Python 3.11 aiomqtt's own swallows a cancellation that lands with the answer."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError(f"It gave no answer in {self.timeout:g} s.") from None

    def say_goodbye(self) -> None:
        self._client.disconnect()

    def abort(self) -> None:
        """Close the socket with no goodbye, so that the broker sends the last will."""
        if self.ended.done() and not self.ended.cancelled():
            self.ended.exception()
        elif not self.ended.done():
            self.ended.set_result(None)
        # aiomqtt registers its socket by callbacks, which must run before the socket closes.
        self._loop.call_soon(self._client._sock_close)

    async def send(self, messages: Sequence[Message]) -> None:
        """Publish them together, at QoS 1, or raise BrokerLostError."""
        sending = asyncio.gather(
            *(self.publish(m.topic, m.payload, qos=1, retain=m.retained) for m in messages),
            return_exceptions=True,
        )
        either: list[asyncio.Future[Any]] = [sending, self.ended]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if sending.done() and not any(sending.result()):
                return
        finally:
            sending.add_done_callback(_take_outcome)
            sending.cancel()
        # A frozen broker would deliver these late and out of order, so the connection goes too.
        self.abort()
        raise BrokerLostError("The broker did not acknowledge a message.")

    @contextlib.asynccontextmanager
    async def connection(self) -> AsyncIterator[None]:
        # Connecting runs in a thread that cannot be cancelled; its socket is closed when it ends.
        connecting = asyncio.ensure_future(self.__aenter__())
        connecting.add_done_callback(_take_outcome)
        try:
            await asyncio.shield(connecting)
            yield
        finally:
            connecting.add_done_callback(lambda _: self.abort())


def _take_outcome(future: asyncio.Future[Any]) -> None:
    """Keeps asyncio from logging a failure that has been dealt with."""
    with contextlib.suppress(asyncio.CancelledError):
        future.exception()
