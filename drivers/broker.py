"""A connection to an MQTT broker that keeps itself up. Every MQTT user here goes through it."""

import asyncio
import secrets
import socket
from collections.abc import Callable, Iterable
from typing import NoReturn

import aiomqtt
import structlog

from controller.errors import InputError
from controller.site.reporting import MQTT_PORT, Broker
from controller.tomlfile import validate
from drivers.credentials import read_credentials
from drivers.mqtt_client import BrokerLostError, Client, Message

__all__ = ["ROOT_TOPIC", "BrokerLink", "BrokerLostError", "Message", "parse_broker", "site_topic"]

ROOT_TOPIC = "rampmeter"
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5
ANSWER_WITHIN_S = 5
KEEPALIVE_S = 5
MAX_IN_FLIGHT = 20

log = structlog.get_logger()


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
        self._client: Client | None = None
        self._is_up = asyncio.Event()
        self._has_left = False
        self._stored: dict[str, bytes | None] = {}
        """The retained payloads of the topics that `is_retained` has asked about."""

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
        self._stored.clear()
        async with client.connection():
            if self._topics:
                await self._subscribe(client)
            self._client = client
            self.connections += 1
            self._is_up.set()
            self._report(None)
            try:
                await asyncio.wait([client.ended])
            finally:
                self._client = None

    def _deliver(self, message: Message) -> None:
        if message.retained and message.topic in self._stored:
            self._stored[message.topic] = message.payload
        else:
            self._on_message(message)

    async def _new_client(self) -> Client:
        # Read at each attempt, so that a renewed certificate or password needs no restart.
        credentials = await asyncio.to_thread(read_credentials, self.broker)
        client = Client(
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
        client.deliver_to(self._deliver)
        return client

    async def _subscribe(self, client: Client) -> None:
        answers = await client.subscribe([(topic, 1) for topic in self._topics])
        for topic, answer in zip(self._topics, answers, strict=False):
            if getattr(answer, "is_failure", False):
                log.warning("subscription_refused", topic=topic, broker=self.broker.address)

    def _live_client(self) -> Client:
        if self._client is None or not self.connected:
            raise BrokerLostError(self.problem)
        return self._client

    async def is_retained(self, message: Message) -> bool:
        """Whether the broker has stored a message that came in live. Raises BrokerLostError.

        MQTT 3.1.1 shows the flag only to a new subscription. So subscribe again, twice: the second
        answer comes after whatever the first one brought.
        """
        client = self._live_client()
        self._stored[message.topic] = None
        try:
            for _ in range(2):
                await client.subscribe(message.topic, qos=1)
        except aiomqtt.MqttError as error:
            raise BrokerLostError(str(error)) from None
        return self._stored.get(message.topic) == message.payload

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
        client = self._live_client()
        for start in range(0, len(messages), MAX_IN_FLIGHT):
            await client.send(messages[start : start + MAX_IN_FLIGHT])
