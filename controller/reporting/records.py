"""What the meter reports. Each record is one MQTT payload, and one row of the journal."""

import dataclasses
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, ClassVar

from controller.signal.lamps import Aspect

LOOP_COLUMNS = (
    "time",
    "site",
    "detector",
    "station",
    "period_s",
    "count",
    "occupancy_pct",
    "speed_kmh",
    "health",
)


class Mode(StrEnum):
    DARK = "dark"
    STARTING = "starting"
    METERING = "metering"
    FLUSHING = "flushing"
    REST_IN_GREEN = "rest_in_green"
    STOPPING = "stopping"


class Reason(StrEnum):
    """What set the rate, or why there is none."""

    LAW = "law"
    MIN_RATE = "min_rate"
    MAX_RATE = "max_rate"
    COORDINATION = "coordination"
    QUEUE_CONTROL = "queue_control"
    MAX_WAIT = "max_wait"
    QUEUE_OVERRIDE = "queue_override"
    RAMP_BLOCKED = "ramp_blocked"
    FLUSH = "flush"
    FALLBACK = "fallback"
    START = "start"
    COMMAND = "command"
    LIGHT_TRAFFIC = "light_traffic"
    SCHEDULE = "schedule"
    LAW_OFF = "law_off"
    HEAD_LOST = "head_lost"
    POLICE = "police"
    LATCHED = "latched"
    SHUT_DOWN = "shut_down"


class Health(StrEnum):
    OK = "ok"
    NO_DATA = "no_data"
    NO_HITS = "no_hits"
    CHATTER = "chatter"
    LOCKED_ON = "locked_on"
    NO_CHANGE = "no_change"
    SPIKE = "spike"
    NO_COUNTS = "no_counts"
    MISMATCH = "mismatch"
    INTERMITTENT = "intermittent"
    MISSED_CALLS = "missed_calls"
    CARD_FAULT = "card_fault"
    FAILED_BY_OPERATOR = "failed_by_operator"


@dataclass(frozen=True, slots=True)
class ManualOverride:
    """An operator's command that is in force."""

    action: str
    summary: str
    """The action with its rate, law or loop."""
    user: str
    reason: str
    expires: str | None


# A frozen record takes four times as long to make, so those that come by the thousand are not.
@dataclass(unsafe_hash=True, slots=True)
class LaneQueue:
    """One metered lane's queue. Null where the lane's own loops do not give it."""

    queue_veh: float | None
    wait_s: float | None


@dataclass(slots=True)
class State:
    """The decision in force and what it rests on. Null is no data, or no rate while dark."""

    topic: ClassVar[str] = "state"
    wall_s: float
    mode: Mode
    law: str
    """The law in force, which is `fallback` when no law has the loops that it needs."""
    requested_law: str
    rate_vph: float | None
    wanted_vph: float | None
    """What the law asked for, before limits and queue rules."""
    reason: Reason
    why: str
    green_s: float | None
    red_s: float | None
    occupancy_pct: float | None
    target_occupancy_pct: float | None
    speed_kmh: float | None
    upstream_vph: float | None
    downstream_vph: float | None
    arrivals_vph: float | None
    released_vph: float | None
    queue_veh: float | None
    wait_s: float | None
    locks: tuple[ManualOverride, ...]
    beliefs: dict[str, float | bool | None]
    """What a learning law has learned; empty under the others."""
    lamps_unknown: bool = False
    """The head should be dark, but may be lit. The mode stays `stopping` until it is known."""
    queue_sd_veh: float | None = None
    """The standard deviation of the error in `queue_veh`."""
    lanes: tuple[LaneQueue, ...] = ()
    """Each metered lane, from lane 1."""
    bypass_vph: float | None = None
    """The counted flow of the unmetered bypass lanes."""
    treatment: str | None = None
    """The law that a trial's calendar gives today, whether or not it is overridden."""
    passed_on_red_veh: tuple[float | None, ...] = ()
    """By metered lane, since the service started. Null without a sound passage loop on Modbus."""
    holds_for: str | None = None
    """The ramp downstream whose request sets the rate, if one does."""
    can_hold: bool = False
    """It knows its queue, and no command, fault, law or schedule would refuse a corridor."""


@dataclass(unsafe_hash=True, slots=True)
class Signal:
    """A lamp change."""

    topic: ClassVar[str] = "signal"
    wall_s: float
    phase: str
    lanes: tuple[Aspect, ...]
    beacon: bool
    signs: tuple[bool, ...] = ()
    """Which of the layout's signs are on."""


@dataclass(unsafe_hash=True, slots=True)
class LoopReport:
    station: str
    period_s: float | None
    """The time that the count covers, by the card's clock."""
    count: float | None
    occupancy_pct: float | None
    speed_kmh: float | None
    health: Health
    used: bool = False
    """It counted towards its station: it is healthy, and no other loop contradicted it."""


@dataclass(slots=True)
class Detectors:
    """Every loop over the period that has just ended."""

    topic: ClassVar[str] = "detectors"
    wall_s: float
    loops: dict[str, LoopReport]


@dataclass(frozen=True, slots=True)
class Alarm:
    name: str
    """Its kind, then a colon and its subject if it has one: `loop:down2`, `device:card`."""
    detail: str
    since: str


@dataclass(frozen=True, slots=True)
class Alarms:
    """Every active alarm."""

    topic: ClassVar[str] = "alarms"
    wall_s: float
    alarms: tuple[Alarm, ...]


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened once."""

    topic: ClassVar[str] = "events"
    wall_s: float
    kind: str
    """`mode`, `law`, `alarm_raised`, `alarm_cleared`, `command`, `command_expired`, …"""
    subject: str
    detail: str


@dataclass(frozen=True, slots=True)
class LoopPlace:
    role: str
    lane: int


@dataclass(frozen=True, slots=True)
class Layout:
    """What a watcher needs of the site file to draw this ramp and to offer its commands."""

    topic: ClassVar[str] = "layout"
    wall_s: float
    name: str
    timezone: str
    lanes: int
    sections: int
    period_s: float
    min_rate_vph: float
    max_rate_vph: float
    storage_veh: float | None
    max_wait_s: float | None
    laws: tuple[str, ...]
    loops: dict[str, LoopPlace]
    trial: dict[str, Any] | None = None
    """The site file's `[trial]`, with its defaults filled in."""
    sequence: str = "us"
    pattern: str = "together"
    go_aspect: Aspect = Aspect.GREEN
    """What lets drivers go in each cycle."""
    rest_aspect: Aspect = Aspect.GREEN
    lane_kinds: tuple[str, ...] = ()
    """`general` or `priority`, from lane 1."""
    bypass_lanes: int = 0
    signs: tuple[str, ...] = ()
    """Their names."""
    version: str | None = None
    """The release of rampmeter that runs."""
    settings_hash: str | None = None
    """Of the settings last read. `rampmeter check` gives the same for the same settings."""
    corridor: tuple[str, ...] = ()
    """The site ids of `coordination.ramps`, in the direction of travel."""


Record = State | Signal | Detectors | Alarms | Event | Layout
RETAINED = (State, Alarms, Layout)


def time_stamp(wall_s: float) -> str:
    """RFC 3339 in UTC, to the millisecond."""
    stamp = datetime.fromtimestamp(wall_s, UTC).isoformat(timespec="milliseconds")
    return stamp.replace("+00:00", "Z")


def payload(record: Record, seq: int) -> dict[str, Any]:
    """The record as it is published."""
    fields = dataclasses.asdict(record, dict_factory=_rounded)
    del fields["wall_s"]
    return {"time": time_stamp(record.wall_s), "seq": seq, **fields}


def _rounded(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: _round(value) for name, value in fields}


def _round(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _round(each) for name, each in value.items()}
    return round(value, 2) if isinstance(value, float) else value


def loop_rows(site_id: str, record: Detectors) -> list[tuple[object, ...]]:
    """The record as rows under `LOOP_COLUMNS`."""
    stamp = time_stamp(record.wall_s)
    return [
        (stamp, site_id, name, *(getattr(loop, column) for column in LOOP_COLUMNS[3:]))
        for name, loop in record.loops.items()
    ]
