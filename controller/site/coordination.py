"""The `[coordination]` of a site file."""

from collections.abc import Iterator
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from controller.files.places import FilePath
from controller.files.tomlfile import Section

Method = Literal["none", "hero", "bottleneck", "lp"]
METHODS: tuple[str, ...] = tuple(name for name in get_args(Method) if name != "none")
MAX_RAMPS = 64
USUAL_SPACING_M = 1500


class Coordination(Section):
    method: Method = "none"
    ramps: tuple[str, ...] = Field((), max_length=MAX_RAMPS)
    """The corridor's site ids, this one included, in the direction of travel."""
    key_file: FilePath | None = None
    """The secret that the corridor's messages are signed with. The simulator needs none."""
    reach: int = Field(4, ge=1, lt=MAX_RAMPS)
    """How many ramps upstream may be asked to hold vehicles back for this one."""
    on_queue_pct: float = Field(30, gt=0, le=100)
    """HERO asks for help when the queue fills this share of the storage."""
    off_queue_pct: float = Field(15, gt=0, le=100)
    capacity_vph: float | None = Field(None, gt=0)
    """Of this merge, over all lanes, for the look-ahead plan. By default what `auto` learned."""
    previous_ramp_m: float = Field(USUAL_SPACING_M, ge=50, le=50_000)
    """The distance from the corridor's ramp before this one, for the look-ahead plan."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.off_queue_pct >= self.on_queue_pct:
            raise ValueError(
                f"off_queue_pct = {self.off_queue_pct:g} must be under on_queue_pct. Lower it."
            )
        if len(set(self.ramps)) < len(self.ramps):
            raise ValueError("ramps names a site twice. Name each once.")
        if self.method != "none" and len(self.ramps) < 2:
            raise ValueError(
                f'method = "{self.method}" needs ramps. List the site ids of two or more, '
                "in the direction of travel."
            )
        return self

    def mistakes(self, site_id: str, *, knows_queue: bool) -> Iterator[str]:
        """Each way in which the table does not fit the rest of its file."""
        if self.method == "none":
            return
        if site_id not in self.ramps:
            yield f'coordination.ramps lacks this site, "{site_id}". Add it in its place.'
        if not knows_queue:
            yield (
                f'coordination.method = "{self.method}" needs queue.storage_veh and a loop with '
                'role = "queue". Add them.'
            )
