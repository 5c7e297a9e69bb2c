"""The `[control]` and `[queue]` of a site file."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.files.timetable import Window
from controller.files.tomlfile import Section
from controller.laws import LawTables, law_name
from controller.quantities import clamped


class Switching(Section):
    """When the meter comes on and goes off. Times left out follow from the period."""

    schedule: tuple[Window, ...] = ()
    """With activation by traffic, the meter may come on only inside these windows."""
    on_occupancy_pct: float | None = Field(None, gt=0, lt=100)
    off_occupancy_pct: float | None = Field(None, gt=0, lt=100)
    on_flow_vph: float | None = Field(None, gt=0)
    """Upstream, over all lanes."""
    off_flow_vph: float | None = Field(None, gt=0)
    min_on_s: float | None = Field(None, ge=0)
    min_off_s: float | None = Field(None, ge=0)
    max_flush_s: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        for quantity in ("occupancy_pct", "flow_vph"):
            on, off = getattr(self, f"on_{quantity}"), getattr(self, f"off_{quantity}")
            if off is not None and on is None:
                raise ValueError(f"off_{quantity} = {off:g} needs on_{quantity}. Add it.")
            if off is not None and off >= on:
                raise ValueError(f"off_{quantity} = {off:g} must be under on_{quantity}. Lower it.")
        return self


class Control(LawTables):
    law: Annotated[str, AfterValidator(law_name)]
    activation: Literal["always", "traffic", "schedule"] = "traffic"
    period_s: float = Field(30, ge=1, le=300)
    min_rate_vph: float = Field(gt=0)
    max_rate_vph: float = Field(gt=0)
    fallback_rate_vph: float | None = Field(None, gt=0)
    """The rate when no law has the loops that it needs. By default the maximum rate."""
    switching: Switching = Switching()

    @property
    def fallback_vph(self) -> float:
        return self.fallback_rate_vph or self.max_rate_vph

    def limited(self, rate_vph: float) -> float:
        return clamped(rate_vph, self.min_rate_vph, self.max_rate_vph)

    def out_of_range(self, key: str, rate_vph: float | None) -> Iterator[str]:
        if rate_vph is not None and rate_vph != self.limited(rate_vph):
            yield (
                f"{key} = {rate_vph:g} is outside control.min_rate_vph and max_rate_vph. "
                f"Use {self.min_rate_vph:g} to {self.max_rate_vph:g}."
            )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_rate_vph > self.max_rate_vph:
            raise ValueError(
                f"min_rate_vph = {self.min_rate_vph:g} is over max_rate_vph. Lower it."
            )
        mistakes = list(self.out_of_range("fallback_rate_vph", self.fallback_rate_vph))
        for key, rate_vph in self.fixed_time.rates() if self.fixed_time else ():
            mistakes += self.out_of_range(f"fixed_time.{key}", rate_vph)
        if self.activation == "schedule" and not self.switching.schedule:
            mistakes.append(
                'activation = "schedule" needs windows. Add [control.switching] with '
                'schedule = [{ start = "06:00", end = "09:30" }].'
            )
        if mistakes:
            raise ValueError("\n".join(mistakes))
        return self


class QueueSettings(Section):
    storage_veh: float | None = Field(None, gt=0, le=2000)
    """How many vehicles the ramp holds, over all its lanes."""
    override_on_pct: float = Field(50, gt=0, le=100)
    override_off_pct: float = Field(30, gt=0, le=100)
    override_rate_vph: float | None = Field(None, gt=0)
    """By default the maximum rate."""
    control: bool = False
    """Raise the rate in time to hold the queue inside its storage."""
    target_pct: float = Field(80, gt=0, le=100)
    """The share of the storage that queue control lets the queue fill."""
    max_wait_s: float | None = Field(None, ge=10, le=1800)
    mid_queue_pct: float = Field(50, ge=10, le=90)
    """The share of the storage that lies between the stop line and the mid-queue loops."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.override_off_pct >= self.override_on_pct:
            raise ValueError(
                f"override_off_pct = {self.override_off_pct:g} must be under override_on_pct, "
                f"which is {self.override_on_pct:g}, or the override would chatter. Lower it."
            )
        if self.storage_veh is None and (self.control or self.max_wait_s):
            raise ValueError("storage_veh is missing, and control and max_wait_s need it. Add it.")
        return self
