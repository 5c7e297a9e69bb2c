"""What the suite's single roads and its corridors are both made of: a freeway, and a ramp."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import tomlkit

from controller.files.tomlfile import Section
from controller.quantities import QUEUED_VEHICLE_M
from simulator.scenario.behaviour import ModelName

Table = dict[str, Any]
Part = Literal["tuning", "confirmation"]
Starter = Callable[[str, int, int], str]
"""The text of a site file, for an id and the numbers of mainline and ramp lanes."""

NOSE_M = 2000
"""Of the first ramp."""
EXIT_BEFORE_M = 650
_STEP_S = 300
# Each 5 minutes of the peak, as a share of the busiest.
_PEAKS = {
    "pointed": (0.6, 0.75, 0.87, 0.94, 0.98, 1, 1, 1, 0.97, 0.92, 0.84, 0.72, 0.6),
    "flat": (0.6, 0.78, 0.92, 1, 1, 1, 1, 1, 1, 0.95, 0.85, 0.72, 0.6),
}


class Freeway(Section):
    name: str
    part: Part
    lanes: int
    speed_limit_kmh: int
    model: ModelName
    time_gap_factor: float
    truck_pct: int
    rain_from_s: int | None = None
    incident: tuple[int, int, int] | None = None
    """Where a lane is blocked, in metres past the first nose, from when and for how long."""
    peak: Literal["pointed", "flat"]
    load_pct: float
    """The top of the peak, against the capacity."""
    capacity_vph: int
    """Measured with no meter and no incident, and in the rain if there is any."""

    def flows(self, peak_vph: float) -> list[list[int]]:
        shares = enumerate(_PEAKS[self.peak])
        return [[step * _STEP_S, round(share * peak_vph)] for step, share in shares]

    def curve(self, from_m: float, to_m: float, time_gap_factor: float) -> Table:
        slower = {"speed_limit_kmh": self.speed_limit_kmh - 20, "time_gap_factor": time_gap_factor}
        return {"from_m": from_m, "to_m": to_m} | slower

    def tables(self, entering_vph: float, length_m: int, sections: list[Table]) -> Table:
        """Those of its scenario file, but for the ramps and exits."""
        return {
            "format": 1,
            "name": self.name,
            "duration_s": len(_PEAKS[self.peak]) * _STEP_S,
            "road": {
                "length_m": length_m,
                "lanes": self.lanes,
                "speed_limit_kmh": self.speed_limit_kmh,
                "sections": sections,
            },
            "traffic": {
                "model": self.model,
                "truck_pct": self.truck_pct,
                "cars": {"time_gap_factor": self.time_gap_factor},
            },
            "demand": {"flows": self.flows(entering_vph)},
            "rain": [] if self.rain_from_s is None else [{"from_s": self.rain_from_s}],
            "incidents": [
                {"at_m": NOSE_M + past_m, "from_s": from_s, "to_s": from_s + lasts_s}
                for past_m, from_s, lasts_s in ([self.incident] if self.incident else [])
            ],
        }


class SuiteRamp(Section):
    ramp_lanes: int
    storage_veh: int
    run_up_m: int
    acceleration_lane_m: int
    ramp_vph: int
    """At the top of the peak."""
    platoon_cycle_s: int | None = None
    exit_before_pct: int | None = None
    upstream_loops_m: int
    downstream_loops_m: int
    mid_queue_pct: int
    """Where those loops really lie. The site file says 50."""
    missed_pct: int
    """On the mainline."""
    ramp_miscount_pct: int
    """Each ramp loop misses this share, and doubles as many."""
    entrance_excess_pct: int
    passage_excess_pct: int

    @property
    def through_share(self) -> float:
        return 1 - (self.exit_before_pct or 0) / 100

    def ramp_table(self, freeway: Freeway, nose_m: int) -> Table:
        demand: Table = {"flows": freeway.flows(self.ramp_vph)}
        if self.platoon_cycle_s:
            demand |= {"arrivals": "platoons", "cycle_s": self.platoon_cycle_s, "green_pct": 60}
        return {
            "at_m": nose_m,
            "run_up_m": self.run_up_m,
            "acceleration_lane_m": self.acceleration_lane_m,
            "demand": demand,
            "loops": self._loops(),
        }

    def exits_before(self, nose_m: int) -> list[Table]:
        table = {"at_m": nose_m - EXIT_BEFORE_M, "share_pct": self.exit_before_pct}
        return [table] if self.exit_before_pct else []

    def _loops(self) -> Table:
        """The ramp's loops err as those of two counted ramps do: see benchmarks/ramp_loops.py."""

        def erring(excess_pct: int) -> dict[str, float]:
            return {
                "missed_pct": self.ramp_miscount_pct + max(-excess_pct, 0),
                "doubled_pct": self.ramp_miscount_pct + max(excess_pct, 0),
            }

        storage_m = self.storage_veh / self.ramp_lanes * QUEUED_VEHICLE_M
        stations = {
            "queue": erring(self.entrance_excess_pct),
            "mid": erring(0) | {"offset_m": -round(storage_m * self.mid_queue_pct / 100)},
            "passage": erring(self.passage_excess_pct),
        }
        lanes = range(1, self.ramp_lanes + 1)
        return {
            "upstream_m": self.upstream_loops_m,
            "downstream_m": self.downstream_loops_m,
            "missed_pct": self.missed_pct,
            "detectors": {f"{name}{lane}": stations[name] for name in stations for lane in lanes},
        }

    def write_site(self, folder: Path, name: str, text: str, **tables: Table) -> Table:
        """Write the site file with this ramp's storage. Gives the key that names it."""
        site = tomlkit.parse(text)
        site["queue"]["storage_veh"] = self.storage_veh
        site.update(tables)
        path = folder / f"{name}-site.toml"
        path.write_text(site.as_string(), encoding="utf-8")
        return {"site": path.name}


def write_scenario(folder: Path, tables: Table) -> Path:
    path = folder / f"{tables['name']}.toml"
    stated = {key: value for key, value in tables.items() if value != []}
    path.write_text(tomlkit.dumps(stated), encoding="utf-8")
    return path
