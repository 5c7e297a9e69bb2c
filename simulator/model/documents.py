"""A model's scenario and site files: as tables, as a loaded scenario, and on disk."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from analysis.calibration.settings import TARGET_SHARE
from analysis.methods.bottleneck import Place
from analysis.methods.peak_profile import STEP_S
from analysis.series import Floats
from controller.files.tomlfile import validate
from controller.quantities import QUEUED_VEHICLE_M
from controller.site.file import parse_site
from simulator.model.survey import USUAL_SPREAD_PCT, Survey, SurveyedMerge
from simulator.model.toml_layout import toml_text
from simulator.scenario import Scenario
from simulator.scenario.behaviour import Cars, Traffic, Trucks
from simulator.scenario.file import DEFAULT_START

Tables = dict[str, Any]

LAW = "alinea"
APPROACH_M = 2000  # a longer queue waits outside the road, where its time counts too
BEYOND_M = 800
STATION_M = 200  # past the nose, where nearly all have merged
REFERENCE_KMH = 85
_LANE_RATES_VPH = {1: (240, 900), 2: (380, 1200)}  # by the vehicles per green
_CARD_CHANNELS = 24
QUEUE_LOOP_SHARE = 0.9  # of the storage: where the simulator lays that loop
_MIN_LOOP_M, _MAX_LOOP_M = 0.5, 6.0


class Motorists(NamedTuple):
    """What is fitted. The gap is stated near capacity, so that its growth leaves that alone."""

    gap_s: float
    """The time gap at REFERENCE_KMH."""
    queued_gap_pct: float
    gap_growth: float
    """REFERENCE_KMH over Helly's V_max. With more, speed falls sooner as the road fills."""
    speed_limit_kmh: float
    effective_length_m: float
    """Of the mean vehicle and the loop."""


@dataclass(frozen=True)
class Documents:
    survey: Survey
    motorists: Motorists
    capacity_vph: float
    """Of the key merge, as is the critical occupancy."""
    critical_occupancy_pct: float
    storages_m: Sequence[float]

    @property
    def site_names(self) -> list[str]:
        merges = self.survey.merges
        return [f"site-{each.listed.id}.toml" for each in merges] if merges[1:] else ["site.toml"]

    def loaded(self, law: str = LAW) -> Scenario:
        """What loading the written files gives, under this law."""
        tables = self.scenario_tables()
        for place, ramp in enumerate(tables["ramps"]):
            site = self.site_tables(place)
            site["control"]["law"] = law
            ramp["site"] = parse_site(site, Path(ramp["site"]))
        return validate(Scenario, tables, "The model")

    def texts(self) -> dict[str, str]:
        """Each file by its name."""
        scenario = toml_text(
            "Written by rampmeter model. report.html says how well it fits, and what was assumed.",
            self.scenario_tables(),
        )
        note = (
            "Written by rampmeter model. Edit the devices, channels and timings to suit the ramp."
        )
        sites = {
            name: toml_text(note, self.site_tables(at)) for at, name in enumerate(self.site_names)
        }
        return {"scenario.toml": scenario, **sites}

    def scenario_tables(self) -> Tables:
        survey, motorists = self.survey, self.motorists
        merges, window = survey.merges, survey.window
        day = window.days[0] if 1972 <= window.days[0].year <= 2200 else DEFAULT_START.date()
        start = window.start(day - timedelta(day.weekday()))  # five days on are then working days
        # What a station counts at a time has entered the road a little earlier.
        mainline = _demand(merges[0].demand.mainline_vph, self._lead_s(0, APPROACH_M))
        mainline |= _spread(survey.key.demand.spread_pct)
        road: Tables = {
            "length_m": self._nose_m(len(merges) - 1) + BEYOND_M,
            "lanes": merges[0].lanes_before,
            "speed_limit_kmh": round(motorists.speed_limit_kmh, 1),
        }
        tables = {
            "format": 1,
            "name": "corridor" if merges[1:] else merges[0].listed.id,
            "description": _source(survey.key),
            "start": start,
            "duration_s": window.steps * STEP_S,
            "road": road | ({"sections": parts} if (parts := self._sections()) else {}),
            "traffic": self._traffic(),
            "demand": mainline | ({"scale": round(survey.growth, 4)} if survey.growth != 1 else {}),
            "ramps": [self._ramp(place) for place in range(len(merges))],
        }
        exits = [
            {"at_m": self._exit_m(place), "share_pct": merge.exit_pct}
            for place, merge in enumerate(merges)
            if merge.exit_pct
        ]
        return tables | ({"off_ramps": exits} if exits else {})

    def _nose_m(self, place: int) -> int:
        merges = self.survey.merges
        return round(APPROACH_M + merges[place].listed.at_m - merges[0].listed.at_m)

    def _exit_m(self, place: int) -> int:
        """Where traffic leaves, and the lanes change, before a merge that is not the first."""
        spacing_m = self._nose_m(place) - self._nose_m(place - 1)
        return self._nose_m(place) - round(min(400, 0.3 * spacing_m))

    def _lead_s(self, place: int, before_m: float = 0) -> float:
        """The drive to the key merge from so far before this one."""
        distance_m = self._nose_m(self.survey.key_place) - self._nose_m(place) + before_m
        return 3.6 * distance_m / REFERENCE_KMH

    def _sections(self) -> list[Tables]:
        merges = self.survey.merges
        sections: list[Tables] = []
        lanes = merges[0].lanes_before
        for place, merge in enumerate(merges):
            nose_m = self._nose_m(place)
            if merge.lanes_before != lanes:
                sections.append({"from_m": self._exit_m(place), "lanes": merge.lanes_before})
            if (lanes := merge.inputs.mainline_lanes) != merge.lanes_before:
                sections.append({"from_m": nose_m, "lanes": lanes})
            if (share := self._capacity_share(merge)) != 1:
                # The time gap is about four fifths of a headway at capacity.
                factor = round(float(np.clip(share**-1.25, 0.6, 1.6)), 2)
                span = {"from_m": nose_m - 300, "to_m": nose_m + 400}
                sections.append(span | {"time_gap_factor": factor})
        return sections

    def _capacity_share(self, merge: SurveyedMerge) -> float:
        """Of the key merge's, lane for lane. A station in another's queue shows too little."""
        key = self.survey.key
        alike_vph = self.capacity_vph * merge.inputs.mainline_lanes / key.inputs.mainline_lanes
        own_vph = merge.inputs.capacity_vph
        if own_vph is None and merge.observed:
            found = merge.observed.found
            is_head = found.bottleneck is not None and found.bottleneck.place is Place.MERGE
            own_vph = found.capacity_vph.value if found.capacity_vph else merge.design.carried_vph
            own_vph = own_vph if is_head else max(own_vph, alike_vph)
        return 1 if merge is key or not own_vph else round(own_vph / alike_vph, 2)

    @property
    def _truck_pct(self) -> float:
        inputs = self.survey.key.inputs
        return inputs.heavy_pct if "heavy_pct" in inputs.model_fields_set else Traffic().truck_pct

    @property
    def _lengths_m(self) -> tuple[float, float, float]:
        """Of a car and of a loop, and the effective length that they come to."""
        trucks = self._truck_pct / 100
        rest_m = self.motorists.effective_length_m - trucks * Trucks().length_m
        car_m = float(np.clip((rest_m - _MIN_LOOP_M) / max(1 - trucks, 0.01), 3.5, Cars().length_m))
        loop_m = float(np.clip(rest_m - (1 - trucks) * car_m, _MIN_LOOP_M, _MAX_LOOP_M))
        effective_m = trucks * Trucks().length_m + (1 - trucks) * car_m + loop_m
        return round(car_m, 2), round(loop_m, 2), round(effective_m, 2)

    def _traffic(self) -> Tables:
        motorists = self.motorists
        return {
            "model": "helly",
            "truck_pct": self._truck_pct,
            "time_gap_s": round(max(motorists.gap_s * (1 - motorists.gap_growth), 0.5), 3),
            "queued_gap_pct": round(motorists.queued_gap_pct, 1),
            "cars": {"length_m": self._lengths_m[0]},
            "helly": {"max_speed_kmh": round(REFERENCE_KMH / motorists.gap_growth)},
        }

    def _ramp(self, place: int) -> Tables:
        merge = self.survey.merges[place]
        inputs, nose_m = merge.inputs, self._nose_m(place)
        demand = _demand(merge.demand.ramp_vph, 0) | _spread(merge.demand.ramp_spread_pct)
        if reserved_vph := inputs.priority_vph + inputs.bypass_vph:
            cars_vph = inputs.ramp_vph * max(1 - self._truck_pct / 100, 0.01)
            demand |= {
                "bus_pct": 0,
                "carpool_pct": round(min(100 * reserved_vph / cars_vph, 100), 1),
            }
        return {
            "name": merge.listed.id,
            "site": self.site_names[place],
            "at_m": nose_m,
            "storage_m": max(self.storages_m[place], 30),
            "run_up_m": float(np.clip(inputs.acceleration_m or 200, 30, 2000)),
            "speed_limit_kmh": inputs.approach_speed_kmh,
            "loops": {
                "upstream_m": min(300, nose_m - self._exit_m(place) - 30) if place else 300,
                "downstream_m": STATION_M,
                "length_m": self._lengths_m[1],
            },
            "demand": demand,
        }

    def site_tables(self, place: int) -> Tables:
        merges = self.survey.merges
        merge, lanes = merges[place], metered_lanes(merges[place])
        inputs = merge.inputs
        general = max(lanes - inputs.priority_lanes, 1)
        per_green = 1 if merge.design.design_pcph <= general * _LANE_RATES_VPH[1][1] else 2
        min_vph, max_vph = (lanes * rate_vph for rate_vph in _LANE_RATES_VPH[per_green])
        heads: list[Tables] = [
            {"red_coil": red, "yellow_coil": red + 1, "green_coil": red + 2}
            for red in range(0, 3 * lanes, 3)
        ]
        if inputs.priority_lanes:
            heads[-1]["kind"] = "priority"
        signal = {"device": "head", "vehicles_per_green": per_green, "min_green_s": 1.3}
        signal |= {"yellow_s": 0.7, "min_red_s": 2.0, "max_red_s": 15, "beacon_coil": 3 * lanes}
        if per_green > 1 and lanes > 1:
            signal["pattern"] = "offset"
        share = self._capacity_share(merge) * inputs.mainline_lanes
        capacity_vph = round(self.capacity_vph * share / self.survey.key.inputs.mainline_lanes, -1)
        detectors = self._detectors(merge)
        queue_m = QUEUE_LOOP_SHARE * max(self.storages_m[place], 30)
        cards = sorted({each["device"] for each in detectors.values()})
        ports = count(5020 + 10 * place)
        tables = {
            "format": 1,
            "site": {
                "id": merge.listed.id,
                "timezone": self.survey.request.reading.timezone or "UTC",
            },
            "control": {
                "law": LAW,
                "min_rate_vph": min_vph,
                "max_rate_vph": max_vph,
                "fallback_rate_vph": 2 * max_vph // 3,
                "alinea": {
                    "target_occupancy_pct": round(TARGET_SHARE * self.critical_occupancy_pct, 1)
                },
                "demand_capacity": {
                    "capacity_vph": int(capacity_vph),
                    "critical_occupancy_pct": round(self.critical_occupancy_pct, 1),
                },
            },
            "queue": {
                "storage_veh": int(lanes * queue_m / QUEUED_VEHICLE_M),
                "control": True,
                "max_wait_s": inputs.max_wait_s,
                "override_on_pct": 50,
                "override_off_pct": 30,
                "override_rate_vph": max_vph,
            },
            "signal": signal | {"bypass_lanes": int(inputs.bypass_vph > 0), "lanes": heads},
            "devices": {
                name: {
                    "kind": "modbus_tcp",
                    "host": "127.0.0.1",
                    "port": next(ports),
                    "profile": f"reference-{name[:4]}",
                }
                for name in (cards[0], "head", *cards[1:])
            },
            "detectors": detectors,
        }
        corridor = {"method": "none", "ramps": [each.listed.id for each in merges]}
        return tables | (
            {"coordination": corridor | {"capacity_vph": capacity_vph}} if merges[1:] else {}
        )

    def _detectors(self, merge: SurveyedMerge) -> Tables:
        lanes = metered_lanes(merge)
        stations = (
            ("up", "upstream", merge.lanes_before),
            ("down", "downstream", merge.inputs.mainline_lanes),
            ("queue", "queue", lanes),
            ("mid", "mid_queue", lanes),
            ("passage", "passage", lanes),
            ("bypass", "bypass", int(merge.inputs.bypass_vph > 0)),
        )
        detectors: Tables = {}
        for name, role, loops in stations:
            for lane in range(1, loops + 1):
                card, channel = divmod(len(detectors), _CARD_CHANNELS)
                keys = {"role": role, "device": "card2" if card else "card", "channel": channel}
                keys |= {} if name in ("up", "down") else {"lane": lane}
                detectors[f"{name}{lane}"] = keys | {"effective_length_m": self._lengths_m[2]}
        if merge.inputs.priority_lanes:
            card, channel = divmod(len(detectors), _CARD_CHANNELS)
            wiring = {"device": "card2" if card else "card", "channel": channel}
            detectors[f"demand{lanes}"] = {"role": "demand", **wiring, "lane": lanes}
        return detectors


def metered_lanes(merge: SurveyedMerge) -> int:
    """As many as the ramp has, or else as many as its demand needs."""
    inputs = merge.inputs
    if "ramp_lanes" in inputs.model_fields_set:
        return max(inputs.ramp_lanes, 1 + inputs.priority_lanes)
    return merge.design.metered_lanes


def _source(merge: SurveyedMerge) -> str:
    if merge.observed is None:
        return "Fitted to stated figures, with no detector data."
    return f"Fitted at station {merge.observed.stations.mainline.station.name[:100]}."


def _demand(flows_vph: Floats, lead_s: float) -> Tables:
    times_s = STEP_S * np.arange(len(flows_vph))
    led_vph = np.interp(times_s + lead_s, times_s, flows_vph).round().astype(int)
    return {"flows": np.column_stack([times_s, led_vph]).tolist()}


def _spread(spread_pct: float | None) -> Tables:
    known_pct = USUAL_SPREAD_PCT if spread_pct is None else spread_pct
    return {"daily_spread_pct": round(min(known_pct, 30), 1)}
