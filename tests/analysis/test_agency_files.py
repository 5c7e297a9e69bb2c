"""Real files, against the rough figures that came with them."""

import pytest

from analysis.calibration.job import calibrate_files
from analysis.calibration.results import as_json
from analysis.readers.options import ReadOptions


def calibrated(shared, pattern, station=None, upstream=None, lanes=None):
    paths = sorted((shared / "detector-data").glob(pattern))
    return as_json(calibrate_files(paths, ReadOptions(lanes=lanes), station, upstream))


@pytest.mark.parametrize(
    ("pattern", "station", "lanes", "rows", "p99_vph", "critical_pct"),
    [
        ("pems_raw*", "401578", None, 14_389, 1843, 15),
        ("pems_raw*", "401586", None, 14_389, 1942, 15),
        ("pems_report*", None, None, 7_379, 1938, 19),
        ("midas*", "6230A", None, 1_440, 1723, None),
        ("brazil*", None, 2, 96_480, 2118, None),
    ],
)
def test_each_station_agrees_with_its_table(
    shared, pattern, station, lanes, rows, p99_vph, critical_pct
):
    result = calibrated(shared, pattern, station, lanes=lanes)
    assert result["samples"] == rows
    assert result["flow_p99_vph_per_lane"] == pytest.approx(p99_vph, abs=1)
    assert result["capacity_vph_per_lane"] == pytest.approx(p99_vph, rel=0.08)
    assert result["breakdowns"] > 0
    if critical_pct:
        assert result["critical_occupancy_pct"] == pytest.approx(critical_pct, abs=1.2)


@pytest.mark.parametrize(
    ("pattern", "station", "rows", "lanes"),
    [("mndot*", None, 2880, 1), ("sumo*", "565-westbound", 20, 4), ("midas*", "6236A", 1440, 3)],
)
def test_a_quiet_or_dead_station_has_no_capacity(shared, pattern, station, rows, lanes):
    result = calibrated(shared, pattern, station)
    assert (result["samples"], result["lanes"], result["capacity_vph"]) == (rows, lanes, None)
    assert not result["breakdowns"]
    assert result["warnings"]
