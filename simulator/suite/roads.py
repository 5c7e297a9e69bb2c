"""The suite's single ramps: the table in `config/suite.toml`, and the scenario of each row."""

from pathlib import Path
from typing import Literal

from controller.files.bundled import CONFIG_DIR
from controller.files.tomlfile import Section, read_toml, validate
from simulator.suite.parts import NOSE_M, Freeway, Starter, SuiteRamp, Table, write_scenario

TABLE = CONFIG_DIR / "suite.toml"
LENGTH_M = 3600
_PAST_M = NOSE_M + 1000


class SuiteRoad(Freeway, SuiteRamp):
    bottleneck: Literal["merge", "before", "curve", "lane_drop", "exit"]
    """`before` is a curve before the merge. The last three lie a kilometre past it."""
    exit_past_pct: int | None = None

    def scenario(self) -> Table:
        """The tables of its scenario file, with no site."""
        sections: dict[str, list[Table]] = {
            "before": [self.curve(NOSE_M - 1300, NOSE_M - 800, 1.8)],
            "curve": [self.curve(_PAST_M, _PAST_M + 400, 1.6)],
            "lane_drop": [{"from_m": _PAST_M, "lanes": self.lanes - 1}],
        }
        mainline_vph = self.entering_vph(self.capacity_vph * self.load_pct / 100)
        tables = self.tables(mainline_vph, LENGTH_M, sections.get(self.bottleneck, []))
        return tables | {"ramps": [self.ramp_table(self, NOSE_M)], "off_ramps": self._exits()}

    def entering_vph(self, merged_vph: float) -> float:
        """The mainline demand that makes this flow past the merge, at the top of the peak."""
        return (merged_vph - self.ramp_vph) / self.through_share

    def _exits(self) -> list[Table]:
        exits = self.exits_before(NOSE_M)
        if self.exit_past_pct:
            exits.append({"at_m": _PAST_M, "share_pct": self.exit_past_pct})
        if self.bottleneck == "exit":
            street_vph = 1500 * self.lanes * exits[-1]["share_pct"] // 100
            exits[-1] |= {"capacity_vph": street_vph, "storage_veh": 15}
        return exits

    def write(self, folder: Path, starter: Starter) -> Path:
        """Write its scenario and its site file."""
        tables = self.scenario()
        site = self.write_site(folder, self.name, starter(self.name, self.lanes, self.ramp_lanes))
        return write_scenario(folder, tables | {"ramps": [site | tables["ramps"][0]]})


class _RoadTable(Section):
    format: Literal[1]
    roads: tuple[SuiteRoad, ...]


def suite_roads() -> tuple[SuiteRoad, ...]:
    return validate(_RoadTable, read_toml(TABLE), TABLE).roads
