"""A connection to an MQTT broker that keeps itself up. Every MQTT user here goes through it."""

import asyncio
import contextlib
import secrets
import socket
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeVar

import aiomqtt
import structlog

from controller.errors import InputError
from controller.site.reporting import MQTT_PORT, Broker
from controller.tomlfile import validate
from drivers.credentials import read_credentials

ROOT_TOPIC = "rampmeter"
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5
ANSWER_WITHIN_S = 5
KEEPALIVE_S = 5
MAX_IN_FLIGHT = 20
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


def site_topic(site_id: str, leaf: str) -> str:
    return f"{ROOT_TOPIC}/{site_id}/{leaf}"


def parse_broker(address: str, **settings: object) -> Broker:
    """`HOST` or `HOST:PORT` from a command line, with any other keys of `[mqtt]` that are set."""
    table = {key: value for key, value in settings.items() if value is not None}
    host, colon, port = address.rpartition(":")
    if colon and not address.endswith("]"):
        if not port.isdecimal():
            raise InputError(f"--broker {address}: write it as HOST:PORT, such as hub:{MQTT_PORT}.")
        table["port"], address = port, host
    return validate(Broker, {"host": address.strip("[]"), **table}, "--broker")


class _Client(aiomqtt.Client):
    """The only place that reaches inside aiomqtt, for what its public face lacks."""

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


class BrokerLink:
    """Run `run()` as a task. It connects, subscribes, and does both again after every loss.

    `on_message` gets each message, on the event loop. `on_change` gets None once connected and
    subscribed, and the cause in words when the connection is lost or cannot be made.
    """

    def __init__(
        self,
        broker: Broker,
        *,
        topics: Iterable[str] = (),
        on_message: Callable[[Message], None] = lambda _: None,
        on_change: Callable[[str | None], None] = lambda _: None,
        will: Message | None = None,
        client_id: str | None = None,
    ) -> None:
        self.broker = broker
        self.problem: str | None = f"The broker at {broker.address} has not answered yet."
        self.connections = 0
        """How many have been made, so that a user can tell that the link is a new one."""
        self._topics = tuple(dict.fromkeys(topics))
        self._on_message, self._on_change = on_message, on_change
        self._will = will and aiomqtt.Will(will.topic, will.payload, 1, will.retained)
        self._client_id = client_id
        self._client: _Client | None = None
        self._is_up = asyncio.Event()
        self._has_left = False

    @property
    def connected(self) -> bool:
        return self._client is not None and not self._client.ended.done()

    async def wait_connected(self) -> None:
        while not self.connected:
            self._is_up.clear()
            await self._is_up.wait()

    async def run(self) -> NoReturn:
        loop, retry_s = asyncio.get_running_loop(), FIRST_RETRY_S
        while True:
            began_s, connections = loop.time(), self.connections
            try:
                await self._hold_one_connection()
            except (aiomqtt.MqttError, OSError, InputError) as error:
                self._report(f"The broker at {self.broker.address} is out of reach: {error}")
            else:
                self._report(f"The connection to the broker at {self.broker.address} was lost.")
            if self.connections > connections and loop.time() - began_s > LONGEST_RETRY_S:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            if self._has_left:
                await loop.create_future()
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _report(self, problem: str | None) -> None:
        if problem != self.problem and not self._has_left:
            self.problem = problem
            self._on_change(problem)

    async def _hold_one_connection(self) -> None:
        client = await self._new_client()
        # Connecting runs in a thread that cannot be cancelled; its socket is closed when it ends.
        connecting = asyncio.ensure_future(client.__aenter__())
        try:
            await asyncio.shield(connecting)
            if self._topics:
                await self._subscribe(client)
            self._client = client
            self.connections += 1
            self._is_up.set()
            self._report(None)
            await asyncio.wait([client.ended])
        finally:
            self._client = None
            connecting.add_done_callback(lambda _: _discard(connecting, client))

    async def _new_client(self) -> _Client:
        # Read at each attempt, so that a renewed certificate or password needs no restart.
        credentials = await asyncio.to_thread(read_credentials, self.broker)
        client = _Client(
            self.broker.host,
            self.broker.port,
            username=self.broker.username,
            password=credentials.password,
            tls_context=credentials.tls,
            identifier=self._client_id or f"{ROOT_TOPIC}-{secrets.token_hex(6)}",
            will=self._will,
            timeout=ANSWER_WITHIN_S,
            keepalive=KEEPALIVE_S,
            max_inflight_messages=MAX_IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.deliver_to(self._on_message)
        return client

    async def _subscribe(self, client: _Client) -> None:
        answers = await client.subscribe([(topic, 1) for topic in self._topics])
        for topic, answer in zip(self._topics, answers, strict=False):
            if getattr(answer, "is_failure", False):
                log.warning("subscription_refused", topic=topic, broker=self.broker.address)

    async def leave(self) -> None:
        """Disconnect for good, and politely, so that the broker drops the last will."""
        self._has_left = True
        if self._client is not None:
            self._client.say_goodbye()
            await asyncio.wait([self._client.ended])

    def offer(self, message: Message) -> bool:
        """Send at most once (QoS 0), without waiting. False if it was dropped."""
        return self._client is not None and self.connected and self._client.offer(message)

    async def publish(self, *messages: Message) -> None:
        """Send in order (QoS 1) until the broker has them all, or raise BrokerLostError."""
        client = self._client
        if client is None or not self.connected:
            raise BrokerLostError(self.problem)
        for start in range(0, len(messages), MAX_IN_FLIGHT):
            await _send(client, messages[start : start + MAX_IN_FLIGHT])


async def _send(client: _Client, messages: Sequence[Message]) -> None:
    sending = asyncio.gather(
        *(client.publish(m.topic, m.payload, qos=1, retain=m.retained) for m in messages),
        return_exceptions=True,
    )
    either: list[asyncio.Future[Any]] = [sending, client.ended]
    try:
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if sending.done() and not any(sending.result()):
            return
    finally:
        sending.add_done_callback(_take_outcome)
        sending.cancel()
    # A frozen broker would deliver these late and out of order, so the connection goes with them.
    client.abort()
    raise BrokerLostError("The broker did not acknowledge a message.")


def _discard(connecting: asyncio.Future[Any], client: _Client) -> None:
    _take_outcome(connecting)
    client.abort()


def _take_outcome(future: asyncio.Future[Any]) -> None:
    """Keeps asyncio from logging a failure that has been dealt with."""
    with contextlib.suppress(asyncio.CancelledError):
        future.exception()
