"""Detectors that publish their readings: cumulative counters, or a count for each interval."""

import asyncio
from collections import deque
from collections.abc import Iterator
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from controller.ports import DeviceError, Errand, Inbox
from controller.readings import COUNTER_WRAP, CardReading, IntervalReading, LoopReading
from controller.site.devices import MqttDevice
from controller.site.file import Site
from drivers.broker import BrokerLink, Message

MAX_PAYLOAD_BYTES = 32 * 1024
MAX_LOOPS = 256
_MOST_VEHICLES_PER_S = 20
_SILENT_PERIODS = 2.5
_LEAST_SILENCE_S = 3.0
_LOOK_S = 0.5
_REMEMBERED = 16
_SPELL_ENDS_S = 60

_Total = Annotated[int, Field(ge=0, lt=2**64)]
_Period = Annotated[float, Field(gt=0, le=900)]


class _Strict(BaseModel):
    """Keys that are not known are ignored, so that a sender may add its own."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class LoopPayload(_Strict):
    vehicles: _Total | None = None
    occupied_ms: _Total | None = None
    present: bool = Field(False, strict=False)
    count: float | None = Field(None, ge=0)
    occupancy_pct: float | None = Field(None, ge=0, le=100)
    period_s: _Period | None = None
    fault: bool = Field(False, strict=False)


class Payload(_Strict):
    time: Annotated[AwareDatetime, Field(strict=False)] | None = None
    seq: int | None = None
    uptime_ms: _Total | None = None
    period_s: _Period | None = None
    """What the counts cover. By default the site's period."""
    loops: Annotated[dict[str, LoopPayload], Field(max_length=MAX_LOOPS)]
    """By detector name, or by channel."""

    def of_device(self, site: Site, device: str) -> Iterator[tuple[str, LoopPayload]]:
        for name, detector in site.detectors.items():
            key = name if detector.channel is None else str(detector.channel)
            if detector.device == device and (loop := self.loops.get(key) or self.loops.get(name)):
                yield name, loop


def parse_payload(body: bytes) -> Payload:
    """Raises DeviceError, whose message holds nothing of the sender's choosing but a key."""
    if len(body) > MAX_PAYLOAD_BYTES:
        raise DeviceError(f"A message is over the limit of {MAX_PAYLOAD_BYTES} bytes.")
    try:
        return Payload.model_validate_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
    if first["type"] == "json_invalid" or not first["loc"]:
        raise DeviceError("A message is not a JSON object.")
    key = ".".join(map(str, first["loc"]))[:80]
    raise DeviceError(f"A message was refused at {key!r}: {first['msg']}.")


def readings_of(
    payload: Payload, site: Site, device: str
) -> tuple[CardReading, list[IntervalReading]]:
    """The device's loops in the message. Raises DeviceError if it has none that can be used."""
    totals, intervals = {}, []
    for name, loop in payload.of_device(site, device):
        period_s = loop.period_s or payload.period_s or site.control.period_s
        if loop.vehicles is not None and loop.occupied_ms is not None:
            counters = (loop.vehicles % COUNTER_WRAP, loop.occupied_ms % COUNTER_WRAP)
            totals[name] = LoopReading(*counters, loop.present, loop.fault)
        elif loop.count is not None and loop.occupancy_pct is not None:
            if loop.count > _MOST_VEHICLES_PER_S * max(period_s, 1):
                raise DeviceError(f"A message gives {name} more vehicles than a lane can carry.")
            reading = IntervalReading(name, period_s, loop.count, loop.occupancy_pct, loop.fault)
            intervals.append(reading)
    if not (totals or intervals):
        raise DeviceError(
            "A message has none of this device's loops, by name or channel, with vehicles and "
            "occupied_ms or with count and occupancy_pct."
        )
    uptime_ms = None if payload.uptime_ms is None else payload.uptime_ms % COUNTER_WRAP
    return CardReading(uptime_ms, totals), intervals


class MqttDetectors:
    """One `mqtt` device. `run` is an errand of the service."""

    def __init__(self, name: str, device: MqttDevice, inbox: Inbox) -> None:
        self._name, self._device, self._inbox = name, device, inbox
        self._heard_s = self._refused_s = inbox.now_s()
        self._interval_s = 0.0
        self._latest_s: dict[str, float] = {}
        self._recent: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._refusal: str | None = None
        self._alarm: str | None = None

    async def run(self) -> None:
        broker = self._device.broker(self._inbox.site.mqtt)
        assert broker is not None
        link = BrokerLink(broker, topics=[self._device.topic], on_message=self.take)
        async with asyncio.TaskGroup() as group:
            group.create_task(link.run())
            while True:
                await asyncio.sleep(_LOOK_S)
                self.look(link.problem)

    def look(self, broker_problem: str | None) -> None:
        """Raise the alarm if no usable message has come for too long."""
        expected_s = max(self._inbox.site.control.period_s, self._interval_s)
        silent_s = self._inbox.now_s() - self._heard_s
        if silent_s > max(_SILENT_PERIODS * expected_s, _LEAST_SILENCE_S):
            silence = f"Nothing arrives on {self._device.topic}. Check the sender and the topic."
            self._set_alarm(broker_problem or self._refusal or silence)

    def _set_alarm(self, detail: str | None) -> None:
        if detail != self._alarm:
            self._alarm = detail
            self._inbox.alarm(f"device:{self._name}", detail)

    def take(self, message: Message) -> None:
        try:
            self._take(message)
        except DeviceError as error:
            if self._refusal is None:  # one event for a spell of them, however they are mixed
                self._inbox.note("message_refused", self._name, str(error))
                self._refusal = str(error)
            self._refused_s = self._inbox.now_s()

    def _take(self, message: Message) -> None:
        if message.retained:
            return  # stored at some unknown time, so it says nothing of the present
        payload = parse_payload(message.payload)
        card, intervals = readings_of(payload, self._inbox.site, self._name)
        if self._is_repeat(payload, message.payload):
            return
        self._check_time(payload, [*card.loops, *(each.detector for each in intervals)])
        if card.loops:
            self._inbox.read(self._name, card)
        for reading in intervals:
            self._inbox.read_interval(reading)
        self._interval_s = max((each.period_s for each in intervals), default=0)
        self._heard_s = self._inbox.now_s()
        if self._heard_s - self._refused_s > _SPELL_ENDS_S:
            self._refusal = None
        self._set_alarm(None)

    def _is_repeat(self, payload: Payload, body: bytes) -> bool:
        """QoS 1 may deliver twice. With no stamp, two like messages may both be true."""
        if payload.time is None and payload.seq is None:
            return False
        if body in self._recent:
            return True
        self._recent.append(body)
        return False

    def _check_time(self, payload: Payload, loops: list[str]) -> None:
        if payload.time is None:
            return
        sent_s, most_s = payload.time.timestamp(), self._device.max_age_s
        if abs(self._inbox.wall_s() - sent_s) > most_s:
            raise DeviceError(
                f"A message's time is over {most_s:g} s from the meter's. Check both clocks."
            )
        # A step back of more than that is a clock that was set, not a message overtaken.
        if any(0 < self._latest_s.get(name, sent_s) - sent_s <= most_s for name in loops):
            raise DeviceError("A message is older than the one before it.")
        self._latest_s.update(dict.fromkeys(loops, sent_s))


def subscriber(name: str, device: MqttDevice) -> Errand:
    return lambda inbox: MqttDetectors(name, device, inbox).run()
