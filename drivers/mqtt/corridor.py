"""A corridor's messages over MQTT, signed and checked as commands are.

They are sent once and never queued, since a late report is worse than none.
"""

import time
from collections.abc import Callable, Iterable
from math import inf
from typing import NoReturn

import structlog
from pydantic import AwareDatetime, BaseModel, ValidationError

from controller.commands.command import CorridorRequest
from controller.coordination.member import Member
from controller.coordination.messages import RampPlan, RampReport
from controller.errors import InputError
from controller.reporting.records import Record, time_stamp
from controller.service.ports import RunningMeter
from controller.site.file import SITE_ID, Site
from controller.site.reporting import Broker
from drivers.mqtt.broker import BrokerLink, Message, site_topic
from drivers.mqtt.credentials import Key, read_key
from drivers.mqtt.signing import RefusedError, parsed, require_fresh, signed, verify

REPORT_TOPIC = "corridor/report"
PLAN_TOPIC = "corridor/plan"
MAX_MESSAGE_BYTES = 4096
_GRACE_PERIODS = 3

log = structlog.get_logger()


class _Dated(BaseModel):
    time: AwareDatetime


def corridor_key(site: Site) -> Key:
    """The corridor's key, or an InputError if the site lacks what it needs to meet the others."""
    settings = site.coordination
    if site.mqtt is None or settings.key_file is None:
        lacks = []
        if site.mqtt is None:
            lacks.append("[mqtt], since the ramps meet on the broker. Add it.")
        if settings.key_file is None:
            lacks.append(
                "coordination.key_file, with one key for the whole corridor. "
                "Make it with: openssl rand -hex 32"
            )
        method = f'coordination.method = "{settings.method}"'
        raise InputError("\n".join(f"{method} needs {each}" for each in lacks))
    for ramp in settings.ramps:
        if not SITE_ID.fullmatch(ramp):
            raise InputError(f"coordination.ramps: {ramp!r} is not a site id. Correct it.")
    return read_key(settings.key_file)


def _log_link(problem: str | None) -> None:
    log.info("corridor_link", connected=problem is None, problem=problem)


class Channel:
    """The corridor's topics, as one process hears them and speaks on them."""

    def __init__(
        self,
        broker: Broker,
        key: Key,
        max_age_s: float,
        topics: Iterable[str],
        on_message: Callable[[RampReport | RampPlan], None],
    ) -> None:
        self._key, self._max_age_s = key, max_age_s
        self._on_message = on_message
        self._latest_wall_s = dict.fromkeys(topics, -inf)
        self._started_s = time.monotonic()
        self.refusals: dict[str, str] = {}
        """Why the last message on a topic was refused, if it was."""
        self.link = BrokerLink(
            broker, topics=self._latest_wall_s, on_message=self.take, on_change=_log_link
        )

    def send(self, topic: str, message: RampReport | RampPlan) -> None:
        wall_s = time.time()
        fields = {"time": time_stamp(wall_s), "seq": int(wall_s * 1000), **message.model_dump()}
        self.link.offer(signed(self._key, topic, fields), report_refusal=True)

    def take(self, message: Message) -> None:
        try:
            content = self._opened(message)
        except RefusedError as refusal:
            if message.topic not in self.refusals:
                log.warning("corridor_message_refused", topic=message.topic, cause=str(refusal))
            self.refusals[message.topic] = refusal.code
            return
        self.refusals.pop(message.topic, None)
        self._on_message(content)

    def _opened(self, message: Message) -> RampReport | RampPlan:
        fields = parsed(message.payload, MAX_MESSAGE_BYTES)
        verify(self._key, message, fields)
        model = RampPlan if message.topic.endswith(PLAN_TOPIC) else RampReport
        try:
            sent, content = _Dated.model_validate(fields).time, model.model_validate(fields)
        except ValidationError:
            raise RefusedError("invalid", "A field is missing or out of range.") from None
        if isinstance(content, RampReport) and message.topic != report_topic(content.site):
            raise RefusedError("invalid", "It speaks for another site.")
        wall_s = time.time()
        require_fresh(sent, wall_s, self._max_age_s)
        started_wall_s = wall_s - (time.monotonic() - self._started_s)
        if self._latest_wall_s[message.topic] > wall_s + self._max_age_s:
            self._latest_wall_s[message.topic] = -inf  # the clocks have been set back since
        if sent.timestamp() <= max(self._latest_wall_s[message.topic], started_wall_s):
            raise RefusedError("replayed", "It is no newer than the last one, or than our start.")
        self._latest_wall_s[message.topic] = sent.timestamp()
        return content


def report_topic(site_id: str) -> str:
    return site_topic(site_id, REPORT_TOPIC)


def plan_topic(site_id: str) -> str:
    return site_topic(site_id, PLAN_TOPIC)


class CorridorLink:
    """A meter's link to its neighbours, or to the coordinator."""

    def __init__(self, site: Site, broker: Broker, key: Key) -> None:
        self._id = site.site.id
        self.member = Member(site)
        neighbours = [report_topic(ramp) for ramp in site.coordination.ramps if ramp != self._id]
        topics = [plan_topic(self._id)] if site.coordination.method == "lp" else neighbours
        self._channel = Channel(broker, key, site.commands.max_age_s, topics, self._hear)
        self._service: RunningMeter | None = None
        self._advice: CorridorRequest | None = None
        self._periods = 0

    async def run(self, service: RunningMeter) -> NoReturn:
        self._service = service
        try:
            await self._channel.link.run()
        finally:
            self._service = None
            service.advise(None)
            service.alarm("coordination", None)

    def record(self, record: Record) -> None:
        service = self._service
        if service and (report := self.member.observe(service.now_s(), record)):
            self._channel.send(report_topic(self._id), report)
            self._advise(service)
            self._periods += 1
            if self._periods >= _GRACE_PERIODS:
                service.alarm("coordination", self._complaint(self.member.silent(service.now_s())))

    def _hear(self, message: RampReport | RampPlan) -> None:
        if service := self._service:
            self.member.hear(service.now_s(), message)
            if isinstance(message, RampPlan):
                self._advise(service)

    def _advise(self, service: RunningMeter) -> None:
        before, self._advice = self._advice, self.member.advice(service.now_s())
        if self._advice or before:
            service.advise(self._advice)
        if (before is None) != (self._advice is None):
            detail = self._advice.why if self._advice else "The ramp is under local control."
            service.note("coordination", "on" if self._advice else "off", detail)

    def _complaint(self, silent: list[str]) -> str | None:
        problem = self._channel.link.problem
        if not silent:
            return problem
        causes = ", ".join(sorted(set(self._channel.refusals.values())))
        refused = f" Messages were refused as: {causes}." if causes else ""
        silence = f"Nothing is heard from {', '.join(silent)}, so the meter does without.{refused}"
        return f"{silence} {problem}" if problem else silence
