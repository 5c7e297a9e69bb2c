"""A made-up road with known figures, and its readings written in the layouts that we read."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from analysis.readers.options import ReadOptions
from analysis.readers.recording import read_recording
from analysis.series import Series

FREE_KMH, JAM_KMH = 105, 45
CAPACITY_VPH, DISCHARGE_VPH = 2000, 1700
LENGTH_M = 6.5
CRITICAL_PCT = CAPACITY_VPH / FREE_KMH * LENGTH_M / 10
START = datetime(2024, 3, 18)
BREAKDOWN_H, RECOVERY_H = 7, 8.5


class Reading(NamedTuple):
    time: datetime
    count: int
    occupancy_pct: float
    speed_kmh: float


def lane_vph_and_kmh(hour, breaks_down=True):
    if breaks_down and BREAKDOWN_H <= hour < RECOVERY_H:
        return DISCHARGE_VPH, JAM_KMH
    top_vph = CAPACITY_VPH if breaks_down else 1300
    return np.interp(
        hour, [0, 4, 6.6, 7, 8.5, 12, 24], [300, 400, top_vph, top_vph, 1200, 900, 300]
    ), FREE_KMH


def lane(period_s=60, hours=24, seed=0, breaks_down=True, start=START):
    """One lane's readings, with a little noise."""
    random, readings = np.random.default_rng(seed), []
    for step in range(round(hours * 3600 / period_s)):
        time = start + timedelta(seconds=step * period_s)
        flow_vph, speed_kmh = lane_vph_and_kmh(time.hour + time.minute / 60, breaks_down)
        count = round(flow_vph * period_s / 3600 * random.normal(1, 0.04))
        speed_kmh = round(speed_kmh + random.normal(0, 1.5), 1)
        occupancy_pct = round(count * 3600 / period_s / speed_kmh * LENGTH_M / 10, 2)
        readings.append(Reading(time, count, occupancy_pct, speed_kmh))
    return readings


def lanes(count=3, seed=0, **how):
    return [lane(seed=10 * seed + each, **how) for each in range(count)]


def write(path, lines, encoding="utf-8"):
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def long_lines(road, station="A1"):
    """A header, and then a row for each lane and interval."""
    return ["time,station,lane,count,occupancy_pct,speed_kmh"] + [
        f"{r.time},{station},{number},{r.count},{r.occupancy_pct},{r.speed_kmh}"
        for readings in zip(*road, strict=True)
        for number, r in enumerate(readings, start=1)
    ]


def own_lines(road, role="downstream", period_s=60):
    return ["time,site,detector,station,period_s,count,occupancy_pct,speed_kmh,health"] + [
        f"{(r.time + timedelta(seconds=period_s)).isoformat()}.000Z,bench,{role[:-6]}{number},"
        f"{role},{period_s},{r.count},{r.occupancy_pct},{r.speed_kmh},ok"
        for readings in zip(*road, strict=True)
        for number, r in enumerate(readings, start=1)
    ]


def read(*paths, station=None, **options):
    return read_recording(paths, ReadOptions(**options), [station]).station(station)


def series_of(flow_vph, speed_kmh, period_s=60, lanes=1):
    flow_vph, speed_kmh = np.broadcast_arrays(np.array(flow_vph, float), np.array(speed_kmh, float))
    occupancy_pct = flow_vph / lanes / speed_kmh * LENGTH_M / 10
    times_s = period_s * np.arange(len(flow_vph), dtype=float)
    return Series(period_s, times_s, flow_vph, occupancy_pct, speed_kmh, lanes)
