"""The road to be modelled: each merge, its stations, and its demand through one peak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from analysis.calibration.study import Calibration, calibrate
from analysis.design.inputs import DesignInputs, inputs_of
from analysis.design.plan import TYPICAL_PEAK_HOUR_FACTOR, Design
from analysis.design.profile import (
    QUARTER,
    MergeStations,
    PeakDemand,
    counts_vph,
    merge_stations,
    peak_shares,
    queued_station,
)
from analysis.methods.peak_profile import (
    HOUR,
    Window,
    bridged,
    mean_day,
    peak_hour_vph,
    usual_peak,
    whole_days,
)
from analysis.methods.service_level import daily_peak_hours
from analysis.readers.recording import Recording, read_recording
from analysis.screening.cleaning import Cleaned
from analysis.series import Floats, seconds_at
from controller.errors import InputError
from simulator.model.demands import along_the_road, exit_shares_pct, own_demand
from simulator.model.request import ListedRamp, ModelRequest
from simulator.scenario.file import DEFAULT_START

USUAL_SPREAD_PCT = 3.0
_SHOULDER = np.concatenate([np.full(HOUR // 2, 0.5), np.linspace(0.58, 0.92, HOUR // 2)])
_RECURRENT_SHARE = 0.2  # of the days


class Observed(NamedTuple):
    """A merge that has a mainline station."""

    stations: MergeStations
    """With every day. `found` is of those that are not held out."""
    found: Calibration


@dataclass(frozen=True)
class SurveyedMerge:
    listed: ListedRamp
    design: Design
    demand: PeakDemand
    exit_pct: float
    observed: Observed | None

    @property
    def inputs(self) -> DesignInputs:
        return self.design.ramp

    @property
    def lanes_before(self) -> int:
        upstream = self.observed.stations.upstream if self.observed else None
        return (upstream.series.lanes if upstream else None) or self.inputs.mainline_lanes


@dataclass(frozen=True)
class Survey:
    request: ModelRequest
    window: Window
    merges: tuple[SurveyedMerge, ...]
    key_place: int
    """The merge that the drivers are fitted at: the corridor's bottleneck."""
    held_out: Window | None = None
    growth: float = 1
    """What --mainline-vph makes of the measured mainline demand."""
    assumed: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def key(self) -> SurveyedMerge:
        return self.merges[self.key_place]

    @property
    def stations(self) -> list[Cleaned]:
        every = (data for m in self.merges if m.observed for data in m.observed.stations if data)
        return list({data.station.name: data for data in every}.values())

    def with_hidden(self, factor: float) -> "Survey":
        """With the queue that the counts hid so many times as long."""
        merges = []
        for place, merge in enumerate(self.merges):
            on_the_way = self.merges[place + 1 : self.key_place + 1]
            staying = float(np.prod([1 - each.exit_pct / 100 for each in on_the_way]))
            own = merge.demand
            mainline_vph = (own.mainline_vph + (factor - 1) * own.hidden_vph / staying).clip(min=0)
            demand = replace(own, mainline_vph=mainline_vph, hidden_vph=factor * own.hidden_vph)
            merges.append(replace(merge, demand=demand))
        return replace(self, merges=tuple(merges))

    def key_alone(self, demand: PeakDemand) -> "Survey":
        """The key merge on a road of its own, under this demand."""
        window = replace(self.window, steps=len(demand.ramp_vph))
        merge = replace(self.key, demand=demand, exit_pct=0)
        return replace(self, window=window, merges=(merge,), key_place=0, growth=1)


def survey(request: ModelRequest) -> Survey:
    return _recorded(request) if request.files else _stated(request)


def _stated(request: ModelRequest) -> Survey:
    figures = [
        {"peak_hour_factor": TYPICAL_PEAK_HOUR_FACTOR} | request.figures_of(ramp)
        for ramp in request.ramps
    ]
    ramps = [inputs_of(each) for each in figures]
    first = ramps[0]
    peak = peak_shares(first.peak_h, first.peak_hour_factor)
    shares = np.concatenate([_SHOULDER, peak, _SHOULDER[::-1]])
    mainline_vph: Floats = first.mainline_vph * shares
    merges = []
    for listed, known, ramp in zip(request.ramps, figures, ramps, strict=True):
        mainline_vph = mainline_vph * (1 - (listed.exit_pct or 0) / 100)
        demand = PeakDemand(mainline_vph, ramp.ramp_vph * shares, 0 * shares)
        design = Design(inputs_of(known | {"mainline_vph": peak_hour_vph(mainline_vph)}))
        merges.append(SurveyedMerge(listed, design, demand, listed.exit_pct or 0, None))
        mainline_vph = demand.total_vph
    loads = [each.inputs.downstream_vph / each.design.capacity_vph for each in merges]
    shape = (
        f"The peak begins at 07:00 and lasts {first.peak_h:g} h (--peak-h), with a peak-hour "
        f"factor of {first.peak_hour_factor:g} (--peak-hour-factor). Demand rises to it from half "
        "its flow in the hour before, and falls likewise."
    )
    window = Window((DEFAULT_START.date(),), 6 * 3600, len(shares))
    return Survey(request, window, tuple(merges), int(np.argmax(loads)), assumed=(shape,))


def _recorded(request: ModelRequest) -> Survey:
    recording = read_recording(request.files, request.reading, request.station_names)
    stations = list(_stations(request, recording))
    if not any(stations):
        raise InputError("No ramp names a mainline station. Give one its station or upstream.")
    held_days = _held_days(next(filter(None, stations)), request.hold_out_days)
    observed = [each and _observe(each, held_days) for each in stations]
    key_place = _key_place(observed)
    key = observed[key_place]
    assert key
    assumed: list[str] = []
    cautions: list[str] = []
    window = _window(key.found, request, assumed, cautions)
    shape_vph = bridged(mean_day(counts_vph(key.stations.mainline, window)))
    own = [
        own_demand(request, listed, each, recording, window, shape_vph, assumed)
        for listed, each in zip(request.ramps, observed, strict=True)
    ]
    have_stations = [each is not None for each in observed]
    exits_pct = list(exit_shares_pct(request.ramps, own, have_stations, assumed, cautions))
    demands = along_the_road(own, exits_pct, key_place)
    counted_vph = peak_hour_vph(demands[0].mainline_vph - demands[0].hidden_vph)
    growth = request.figures.get("mainline_vph", counted_vph) / max(counted_vph, 1)
    if not 0.1 <= growth <= 3:
        raise InputError(
            f"The mainline carries {counted_vph:,.0f} veh/h before the ramp, which does not suit "
            "the flows that were given. Check --mainline-vph, --ramp-vph and the stations."
        )
    lanes = key.found.coarse.lanes
    merges = tuple(
        SurveyedMerge(listed, _design(request, listed, demand, each, lanes), demand, exit_pct, each)
        for listed, demand, exit_pct, each in zip(
            request.ramps, demands, exits_pct, observed, strict=True
        )
    )
    held_out = replace(window, days=held_days) if held_days else None
    notes = tuple(dict.fromkeys(assumed)), tuple(cautions)
    return Survey(request, window, merges, key_place, held_out, growth, *notes)


def _stations(request: ModelRequest, recording: Recording) -> Iterator[MergeStations | None]:
    before = None
    for listed in request.ramps:
        station, upstream, ramp = listed.names
        if not (upstream or ramp or "ramp_vph" in request.figures_of(listed)):
            upstream = before if station else None
        if station or upstream or len(request.ramps) == 1:
            yield merge_stations(recording, station, upstream, ramp)
        else:
            yield None
        before = station


def _held_days(stations: MergeStations, count: int) -> tuple[date, ...]:
    if not count:
        return ()
    days = whole_days(stations.mainline.series).days
    if count >= len(days):
        raise InputError(f"--hold-out-days {count}: the files have {len(days)}. Hold out fewer.")
    return days[-count:]


def _observe(stations: MergeStations, held_days: Sequence[date]) -> Observed:
    def fitted_part(data: Cleaned) -> Cleaned:
        series = data.series
        if not held_days:
            return data
        cut_s = seconds_at(whole_days(series).start(held_days[0]), series.zone)
        kept = slice(max(int(np.searchsorted(series.times_s, cut_s)), 1))
        keys = ("times_s", "flow_vph", "occupancy_pct", "speed_kmh")
        return replace(data, series=replace(series, **{k: getattr(series, k)[kept] for k in keys}))

    upstream = stations.upstream if stations.downstream else None
    return Observed(
        stations, calibrate(fitted_part(stations.mainline), upstream and fitted_part(upstream))
    )


def _key_place(observed: Sequence[Observed | None]) -> int:
    """A queue's head is at the last of the congested stations. With none, take the busiest."""
    found = {place: each.found for place, each in enumerate(observed) if each}
    queues = {place: queued_station(each)[1] for place, each in found.items()}
    hours = {place: queue.hours for place, queue in queues.items() if queue and queue.hours}
    if hours:
        return max(place for place in hours if hours[place] >= max(hours.values()) / 2)
    return max(found, key=lambda at: (found[at].flow_p99_vph or 0) / (found[at].coarse.lanes or 1))


def _window(
    found: Calibration, request: ModelRequest, assumed: list[str], cautions: list[str]
) -> Window:
    queued, congestion = queued_station(found)
    is_counted = bool(daily_peak_hours(found.coarse))
    window = usual_peak(found.coarse, congestion, request.hours_s) if is_counted else None
    if not window or not window.days:
        raise InputError(
            f"Station {found.data.station.name} has too few sound counts to show a peak. Give "
            "longer files or other --hours, or no files and the flows with --mainline-vph."
        )
    is_congested = np.asarray(window.congested(queued.series, congestion).any(axis=1))
    share = f"{is_congested.sum()} of {len(window.days)} days"
    if _RECURRENT_SHARE <= is_congested.mean() < 0.5:
        cautions.append(f"This peak is congested on only {share}. The model is of those days.")
        window = window.on(is_congested)
    elif 0 < is_congested.mean() < _RECURRENT_SHARE:
        cautions.append(f"This peak is congested on only {share}, perhaps by incidents.")
    if len(window.days) < 3:
        cautions.append("The demand rests on one or two days, which show no spread.")
    working = whole_days(found.coarse)
    working_h = working.congested(queued.series, congestion).sum() / HOUR
    if congestion and working_h < congestion.hours / 2:
        cautions.append(
            "Most of the congestion is at weekends, and the model is of working days. To model "
            "a weekend, give that alone with --start and --end."
        )
    if congestion and not request.hours_s:
        days = replace(working, days=window.days)
        all_steps, steps = (w.congested(queued.series, congestion).sum() for w in (days, window))
        if steps < 0.75 * all_steps:
            assumed.append(
                f"The peak is the most congested one, with {steps / all_steps:.0%} of the "
                "congested time. --hours chooses another."
            )
    return window


def _design(
    request: ModelRequest,
    listed: ListedRamp,
    demand: PeakDemand,
    observed: Observed | None,
    key_lanes: int | None,
) -> Design:
    ramp_vph = max(peak_hour_vph(demand.ramp_vph), 1)
    quarter_vph = np.convolve(demand.ramp_vph, np.ones(QUARTER) / QUARTER, "valid").max()
    measured: dict[str, Any] = {
        "ramp_vph": ramp_vph,
        "peak_hour_factor": float(np.clip(ramp_vph / max(quarter_vph, 1), 0.25, 1)),
    }
    own_lanes = observed.found.coarse.lanes if observed else None
    known = request.figures_of(listed) | measured
    known["mainline_vph"] = max(peak_hour_vph(demand.mainline_vph), 1)
    if lanes := listed.lanes or own_lanes or key_lanes:
        known["mainline_lanes"] = lanes
    if observed is None:
        return Design(inputs_of(known), profile=demand)
    peaks = daily_peak_hours(observed.found.data.series)
    carried_vph = peaks[-1].volume_vph if peaks else 0
    return Design(inputs_of(known), observed.found.bottleneck, demand, carried_vph)
