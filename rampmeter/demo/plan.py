"""What the demo is to show, and the same peak run with no sockets to compare it with."""

import asyncio
import contextlib
import json
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from controller.errors import InputError, RunError
from simulator.closed_loop.run import learns
from simulator.scenario import Scenario
from simulator.studies.strategy import AS_WRITTEN, Strategy

Figures = dict[str, Any]

_CORRIDOR_METHOD = "lp"


@dataclass(frozen=True)
class DemoPlan:
    scenario: Scenario
    source: str
    """The scenario's name or path, as the user gave it."""
    law: str
    settings: Sequence[str]
    warmup_days: int
    """0 unless a meter learns."""

    @classmethod
    def load(
        cls, source: str, law: str | None, settings: Sequence[str], warmup_days: int = 0
    ) -> Self:
        """Meters that list each other as neighbours cooperate, unless the user says otherwise."""
        scenario = Strategy.parse(law or AS_WRITTEN, "--law").load(source, settings)
        if not scenario.sites:
            raise InputError(f"{source}: has no meter to show. Give a ramp a site file.")
        corridors = [site.coordination for site in scenario.sites.values()]
        is_undecided = not (law or any("coordination.method" in each for each in settings))
        if is_undecided and all(each.ramps and each.method == "none" for each in corridors):
            with contextlib.suppress(InputError):
                return cls.load(source, _CORRIDOR_METHOD, settings, warmup_days)
        return cls(scenario, source, law or AS_WRITTEN, settings, warmup_days * learns(scenario))

    def _arguments(self) -> list[str]:
        warmup = [f"--warmup-days={self.warmup_days}"] if self.warmup_days else []
        return [self.source, *warmup, *(f"--set={setting}" for setting in self.settings)]

    def compare_command(self, law: str) -> str:
        words = ["rampmeter", "compare", *self._arguments(), "--laws", f"none,{law}"]
        return shlex.join([*words, "--seeds", "12"])

    async def simulate(self, law: str, seed: int) -> Figures:
        """Run `rampmeter simulate`. Its own process keeps it from holding up the lamps."""
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "rampmeter", "simulate", *self._arguments()),
            *(f"--law={law}", f"--seed={seed}", "--json"),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        try:
            output, complaint = await process.communicate()
        finally:
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()
        try:
            figures: Figures = json.loads(output)  # also there if a scenario's limit was broken
        except ValueError:
            failure = InputError if process.returncode == 2 else RunError
            cause = complaint.decode(errors="replace").strip()
            raise failure(cause or "The run to compare with was killed.") from None
        return figures
