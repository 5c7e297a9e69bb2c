"""The `[detectors]` and `[health]` of a site file."""

from enum import StrEnum
from typing import Any, Self

from pydantic import Field, model_validator

from controller.files.tomlfile import Section

MAX_LANES = 4
_HOUR_S = 3600


class Role(StrEnum):
    UPSTREAM = "upstream"
    DOWNSTREAM = "downstream"
    QUEUE = "queue"
    MID_QUEUE = "mid_queue"
    DEMAND = "demand"
    PASSAGE = "passage"
    BYPASS = "bypass"


# For code that runs every period: Python 3.11 is slow to look up an enum's member.
UPSTREAM, DOWNSTREAM, QUEUE, MID_QUEUE, DEMAND, PASSAGE, BYPASS = Role
MAINLINE = (UPSTREAM, DOWNSTREAM)


class Detector(Section):
    role: Role
    device: str
    channel: int | None = Field(None, ge=0)
    """The card's input, from 0."""
    lane: int | None = Field(None, ge=1, le=MAX_LANES)
    """A ramp loop's metered lane, or a bypass loop's bypass lane, from 1. Left out, it is 1
    for a demand or passage loop, and any other belongs to its station as a whole."""
    effective_length_m: float = Field(6.5, ge=1, le=30)
    """The mean vehicle plus the loop. Speed and density are estimated from it."""

    @model_validator(mode="before")
    @classmethod
    def _stop_line_has_a_lane(cls, data: Any) -> Any:
        is_at_stop_line = isinstance(data, dict) and data.get("role") in (Role.DEMAND, Role.PASSAGE)
        return {"lane": 1, **data} if is_at_stop_line else data

    @model_validator(mode="after")
    def _lane_suits_role(self) -> Self:
        if self.lane not in (None, 1) and self.role in MAINLINE:
            raise ValueError(f"lane = {self.lane} is for loops on the ramp. Remove it.")
        return self


class HealthLimits(Section):
    """How long a symptom must last before a loop is failed."""

    no_hits_mainline_s: float = Field(4 * _HOUR_S, gt=0)
    no_hits_ramp_s: float = Field(12 * _HOUR_S, gt=0)
    no_hits_beside_traffic_s: float = Field(300, gt=0)
    """The shorter limit that holds while the loop's neighbours are busy."""
    chatter_veh_per_30_s: float = Field(38, gt=0)
    chatter_s: float = Field(60, gt=0)
    locked_on_mainline_s: float = Field(120, gt=0)
    """Holds while the loop's neighbours show moving traffic; otherwise the ramp's limit does."""
    locked_on_ramp_s: float = Field(1800, gt=0)
    no_change_s: float = Field(24 * _HOUR_S, gt=0)
    spike_pct: float = Field(25, gt=0, le=100)
    clear_s: float = Field(60, gt=0)
    """How long a failed loop must read soundly before it is trusted again."""
