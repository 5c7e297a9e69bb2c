"""Each merge's demand from its counts, and the exits that make them agree along the road."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from analysis.calibration.study import Calibration
from analysis.design.profile import (
    NO_RAMP_FLOW,
    MergeStations,
    PeakDemand,
    counts_vph,
    recorded_demand,
)
from analysis.methods.peak_profile import (
    Window,
    bridged,
    mean_day,
    peak_hour_vph,
)
from analysis.readers.recording import Recording
from analysis.screening.cleaning import cleaned
from analysis.series import Floats
from controller.errors import InputError
from controller.site.detectors import Role
from simulator.model.request import ListedRamp, ModelRequest

_MIN_EXIT_PCT = 2.0  # two stations' loops disagree by this much


def own_demand(
    request: ModelRequest,
    listed: ListedRamp,
    observed: tuple[MergeStations, Calibration] | None,
    recording: Recording,
    window: Window,
    shape_vph: Floats,
    assumed: list[str],
) -> PeakDemand:
    """From this merge's own stations. With none on the mainline, only the ramp's part is known."""
    ramp_vph = request.figures_of(listed).get("ramp_vph")
    stations, found = observed or (None, None)
    if not (listed.ramp or (stations and stations.ramp)):
        assumed.append(
            "With no station on it, a ramp's flow rises and falls with the mainline's (--ramp)."
            if ramp_vph
            else "A ramp's flow is the difference between the stations on its two sides (--ramp)."
        )
    try:
        if stations and found:
            return recorded_demand(stations, found, window, ramp_vph)
        if listed.ramp:
            counted = cleaned(recording.beside(listed.ramp, "ramp"), Role.QUEUE)
            shape_vph = bridged(mean_day(counts_vph(counted, window)))
        elif ramp_vph is None:
            raise InputError(NO_RAMP_FLOW)
    except InputError as error:
        raise InputError(f"{listed.id}: {error}" if request.ramps[1:] else str(error)) from None
    scale = ramp_vph / max(peak_hour_vph(shape_vph), 1) if ramp_vph else 1
    return PeakDemand(0 * shape_vph, scale * shape_vph, 0 * shape_vph)


def exit_shares_pct(
    ramps: Sequence[ListedRamp],
    own: Sequence[PeakDemand],
    have_stations: Sequence[bool],
    assumed: list[str],
    cautions: list[str],
) -> Iterator[float]:
    """Before each merge: as listed, or else what the stations say has left since the last one."""
    passing = 0.0
    for listed, demand, has_station in zip(ramps, own, have_stations, strict=True):
        exit_pct, arriving = listed.exit_pct or 0, float(demand.mainline_vph.sum())
        if listed.exit_pct is None and has_station and passing:
            lost_pct = round(100 * (1 - arriving / passing), 1)
            if lost_pct >= _MIN_EXIT_PCT:
                exit_pct = lost_pct
                assumed.append(f"By the counts, {lost_pct:g}% leave before {listed.id} (exit_pct).")
            elif lost_pct <= -2 * _MIN_EXIT_PCT:
                cautions.append(
                    f"{-lost_pct:g}% more traffic reaches {listed.id} than left the merge before "
                    "it. A ramp is missing from the list, or a station miscounts."
                )
        yield exit_pct
        if has_station or passing:
            passing = arriving if has_station else passing * (1 - exit_pct / 100)
            passing += float(demand.ramp_vph.sum())


def along_the_road(
    own: Sequence[PeakDemand], exits_pct: Sequence[float], key_place: int
) -> list[PeakDemand]:
    """Each merge's demand, such that the key merge gets its own."""
    key = own[key_place]
    mainline_vph = key.mainline_vph
    for place in range(key_place, 0, -1):
        mainline_vph = mainline_vph / (1 - exits_pct[place] / 100) - own[place - 1].ramp_vph
    demands = []
    for demand, exit_pct in zip(own, exits_pct, strict=True):
        mainline_vph = mainline_vph.clip(min=0) * (1 - exit_pct / 100)
        spread_pct = key.ramp_spread_pct if demand.spread_pct is None else demand.ramp_spread_pct
        demands.append(
            replace(
                key, mainline_vph=mainline_vph, ramp_vph=demand.ramp_vph, ramp_spread_pct=spread_pct
            )
        )
        mainline_vph = demands[-1].total_vph
    return demands
