"""What the console accepts from the broker, where anybody may have published anything.

These models are looser than the meter's records, so that a meter of a later release still shows:
unknown keys are dropped, and a mode or a reason is any short text. They are tighter about size.
"""

from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field

from controller.site.coordination import MAX_RAMPS
from controller.site.detectors import MAX_LANES
from controller.site.file import MAX_DETECTORS
from controller.site.wiring.cabinet import MAX_SIGNS

MAX_PAYLOAD_BYTES = 64 * 1024
_MAX_ALARMS = 2 * MAX_DETECTORS
_MAX_NAMES = 32
_LAST_STAMP_S = 2**33  # in the 23rd century


def _cut(limit: int) -> AfterValidator:
    return AfterValidator(lambda text: text if len(text) <= limit else f"{text[: limit - 1]}…")


Name = Annotated[str, _cut(120)]
Sentence = Annotated[str, _cut(600)]
Number = Annotated[float, Field(gt=-1e9, lt=1e9)]
Positive = Annotated[float, Field(gt=0, lt=1e9)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class Payload(_Part):
    time: AwareDatetime
    seq: int = Field(ge=0, lt=2**63)

    @property
    def wall_s(self) -> float:
        return min(max(self.time.timestamp(), 0), _LAST_STAMP_S)

    def precedes(self, other: "Payload") -> bool:
        """Either mark alone may go back: `seq` with a new journal, `time` with a clock step."""
        return self.seq < other.seq and self.time <= other.time


class ManualOverride(_Part):
    action: Name
    summary: Name
    user: Name
    reason: Sentence
    expires: AwareDatetime | None = None


class LaneQueue(_Part):
    queue_veh: Number | None = None
    wait_s: Number | None = None


class State(Payload):
    mode: Name
    law: Name | None = None
    requested_law: Name | None = None
    rate_vph: Number | None = None
    wanted_vph: Number | None = None
    reason: Name | None = None
    why: Sentence = ""
    green_s: Number | None = None
    red_s: Number | None = None
    occupancy_pct: Number | None = None
    target_occupancy_pct: Number | None = None
    speed_kmh: Number | None = None
    upstream_vph: Number | None = None
    downstream_vph: Number | None = None
    arrivals_vph: Number | None = None
    released_vph: Number | None = None
    queue_veh: Number | None = None
    wait_s: Number | None = None
    locks: tuple[ManualOverride, ...] = Field((), max_length=_MAX_ALARMS)
    lamps_unknown: bool = False
    holds_for: Name | None = None
    can_hold: bool | None = None
    treatment: Name | None = None
    lanes: tuple[LaneQueue, ...] = Field((), max_length=MAX_LANES)
    queue_sd_veh: Number | None = None
    bypass_vph: Number | None = None
    passed_on_red_veh: tuple[Number | None, ...] = Field((), max_length=MAX_LANES)
    beliefs: dict[Name, bool | Number | None] = Field({}, max_length=_MAX_NAMES)


class Signal(Payload):
    phase: Name = ""
    lanes: tuple[Name, ...] = Field(max_length=MAX_LANES)
    beacon: bool = False
    signs: tuple[bool, ...] = Field((), max_length=MAX_SIGNS)


class LoopReport(_Part):
    station: Name = ""
    period_s: Number | None = None
    count: Number | None = None
    occupancy_pct: Number | None = None
    speed_kmh: Number | None = None
    health: Name
    used: bool | None = None


class Detectors(Payload):
    loops: dict[Name, LoopReport] = Field(max_length=MAX_DETECTORS)


class Alarm(_Part):
    name: Name
    detail: Sentence = ""
    since: AwareDatetime | None = None


class Alarms(Payload):
    alarms: tuple[Alarm, ...] = Field(max_length=_MAX_ALARMS)


class Event(Payload):
    kind: Name
    subject: Name = ""
    detail: Sentence = ""


class LoopPlace(_Part):
    role: Name
    lane: int = Field(1, ge=1, le=MAX_LANES)


class Layout(Payload):
    name: Name
    timezone: Name = "UTC"
    lanes: int = Field(1, ge=1, le=MAX_LANES)
    lane_kinds: tuple[Name, ...] = Field((), max_length=MAX_LANES)
    bypass_lanes: int = Field(0, ge=0, le=MAX_LANES)
    sequence: Name = "us"
    pattern: Name | None = None
    go_aspect: Name = "green"
    rest_aspect: Name = "green"
    signs: tuple[Name, ...] = Field((), max_length=MAX_SIGNS)
    sections: int = Field(3, ge=2, le=3)
    period_s: Positive
    min_rate_vph: Number | None = None
    max_rate_vph: Number | None = None
    storage_veh: Positive | None = None
    max_wait_s: Positive | None = None
    laws: tuple[Name, ...] = Field((), max_length=_MAX_NAMES)
    loops: dict[Name, LoopPlace] = Field({}, max_length=MAX_DETECTORS)
    version: Name | None = None
    settings_hash: Name | None = None
    corridor: tuple[Name, ...] = Field((), max_length=MAX_RAMPS)


BY_TOPIC: dict[str, type[Payload]] = {
    "state": State,
    "signal": Signal,
    "detectors": Detectors,
    "alarms": Alarms,
    "events": Event,
    "layout": Layout,
}
