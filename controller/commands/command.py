"""What operators and neighbours may ask of a meter."""

from enum import StrEnum
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from controller.files.tomlfile import Section

FIXED_RATE_S = (300, 24 * 3600)
DEFAULT_FIXED_RATE_S = 900
_MAX_OVERRIDE_S = 366 * 24 * 3600


class Action(StrEnum):
    DARK = "dark"
    REST_IN_GREEN = "rest_in_green"
    FIXED_RATE = "fixed_rate"
    LAW = "law"
    RESUME = "resume"
    FAIL_LOOP = "fail_loop"
    RESTORE_LOOP = "restore_loop"
    CLEAR_LATCH = "clear_latch"
    FORGET = "forget"


_ARGUMENTS = {
    "rate_vph": (Action.FIXED_RATE,),
    "law": (Action.LAW,),
    "loop": (Action.FAIL_LOOP, Action.RESTORE_LOOP),
}
LASTING = (Action.DARK, Action.REST_IN_GREEN, Action.FIXED_RATE, Action.LAW, Action.FAIL_LOOP)


class Command(Section):
    """An operator's command."""

    action: Action
    user: str = Field(min_length=1, max_length=64)
    reason: str = Field(min_length=1, max_length=200)
    rate_vph: float | None = Field(None, gt=0)
    law: str | None = Field(None, max_length=32)
    loop: str | None = Field(None, max_length=64)
    duration_s: float | None = Field(None, gt=0, le=_MAX_OVERRIDE_S)
    """A fixed rate always expires. Other overrides last until lifted, unless this is given."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for name, actions in _ARGUMENTS.items():
            if getattr(self, name) is None and self.action in actions:
                raise ValueError(f"{self.action} needs {name}. Add it.")
            if getattr(self, name) is not None and self.action not in actions:
                raise ValueError(f"{self.action} takes no {name}. Leave it out.")
        if not (self.user.strip() and self.reason.strip()):
            raise ValueError("a command needs a user and a reason. Fill in both.")
        if self.duration_s is not None and self.action not in LASTING:
            raise ValueError(f"{self.action} takes no duration_s. Leave it out.")
        shortest_s, longest_s = FIXED_RATE_S
        if self.action is Action.FIXED_RATE and not shortest_s <= (self.lasts_s or 0) <= longest_s:
            raise ValueError(
                f"duration_s = {self.duration_s:g}: a fixed rate lasts {shortest_s} to "
                f"{longest_s} s, which is {longest_s // 3600} hours. Choose a time in that range."
            )
        return self

    @property
    def lasts_s(self) -> float | None:
        if self.action is Action.FIXED_RATE and self.duration_s is None:
            return DEFAULT_FIXED_RATE_S
        return self.duration_s

    @property
    def summary(self) -> str:
        argument = self.law or self.loop or (self.rate_vph and f"{self.rate_vph:g} veh/h")
        return f"{self.action} {argument}" if argument else self.action.value

    def __str__(self) -> str:
        return f"{self.summary} by {self.user}: {self.reason}"


class CorridorRequest(NamedTuple):
    """A corridor's request to release no more than this. It lights a meter whose road is busy."""

    rate_vph: float
    why: str
    for_site: str | None = None
    """The ramp at the bottleneck."""
