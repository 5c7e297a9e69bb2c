"""The suite's corridors: the table in `config/suite-corridors.toml`, and each one's scenario."""

from pathlib import Path
from typing import Literal

from controller.files.bundled import CONFIG_DIR
from controller.files.tomlfile import Section, read_toml, validate
from simulator.suite.parts import Freeway, Starter, SuiteRamp, Table, write_scenario

TABLE = CONFIG_DIR / "suite-corridors.toml"
BETWEEN_M = (700, 1100)
"""Where a curve or a lane drop lies, past the nose of the ramp before it."""
_END_M = 1000


class CorridorRamp(SuiteRamp):
    at_m: int
    is_metered: bool = True


class SuiteCorridor(Freeway):
    bottleneck: Literal["merge", "two_merges", "curve", "lane_drop"]
    bottleneck_ramp: int
    """From 0: the merge, the second of the two, or the ramp before the curve or lane drop."""
    ramps: tuple[CorridorRamp, ...]

    def scenario(self) -> Table:
        """The tables of its scenario file, with no sites."""
        from_m, to_m = (self.ramps[self.bottleneck_ramp].at_m + past_m for past_m in BETWEEN_M)
        sections: dict[str, list[Table]] = {
            "curve": [self.curve(from_m, to_m, 1.6)],
            "lane_drop": [{"from_m": to_m, "lanes": self.lanes - 1}],
        }
        mainline_vph = self.entering_vph(self.capacity_vph * self.load_pct / 100)
        length_m = self.ramps[-1].at_m + _END_M
        return self.tables(mainline_vph, length_m, sections.get(self.bottleneck, [])) | {
            "ramps": [ramp.ramp_table(self, ramp.at_m) for ramp in self.ramps],
            "off_ramps": [each for ramp in self.ramps for each in ramp.exits_before(ramp.at_m)],
        }

    def entering_vph(self, bottleneck_vph: float) -> float:
        """The mainline demand that makes this flow at the bottleneck, at the top of the peak."""
        flow_vph = bottleneck_vph
        for ramp in self.ramps[self.bottleneck_ramp :: -1]:
            flow_vph = (flow_vph - ramp.ramp_vph) / ramp.through_share
        return flow_vph

    def write(self, folder: Path, starter: Starter) -> Path:
        """Write its scenario and its site files, which name the corridor and no method."""
        tables = self.scenario()
        names = [f"{self.name}-{number:02}" for number in range(1, len(self.ramps) + 1)]
        metered = [name for name, ramp in zip(names, self.ramps, strict=True) if ramp.is_metered]
        previous_m = 0
        for place, (name, ramp) in enumerate(zip(names, self.ramps, strict=True)):
            table = tables["ramps"][place]
            if not ramp.is_metered:
                table |= {"name": name, "lanes": ramp.ramp_lanes, "loops": {}}
                continue
            is_narrowed = self.bottleneck == "lane_drop" and place > self.bottleneck_ramp
            text = starter(name, self.lanes - is_narrowed, ramp.ramp_lanes)
            coordination = {"ramps": metered, "previous_ramp_m": ramp.at_m - previous_m}
            site = ramp.write_site(folder, name, text, coordination=coordination)
            previous_m = ramp.at_m
            tables["ramps"][place] = site | table
        return write_scenario(folder, tables)


class _CorridorTable(Section):
    format: Literal[1]
    corridors: tuple[SuiteCorridor, ...]


def suite_corridors() -> tuple[SuiteCorridor, ...]:
    return validate(_CorridorTable, read_toml(TABLE), TABLE).corridors
