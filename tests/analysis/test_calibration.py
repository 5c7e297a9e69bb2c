import json
import shutil

import pytest

from analysis.calibration.job import calibrate_files
from analysis.calibration.report import report
from analysis.calibration.results import as_json
from analysis.calibration.settings import write_settings
from analysis.calibration.summary import summary
from analysis.readers.options import ReadOptions
from controller.errors import InputError
from controller.site.file import load_site
from support import recordings
from support.command_line import rampmeter
from support.recordings import lanes, long_lines, write
from support.sites import BENCH_TOML

LINES = long_lines(lanes(hours=72), "<i>A1")
SETTINGS = {
    "alinea": {"target_occupancy_pct": 12.5},
    "demand_capacity": {"capacity_vph": 6000, "critical_occupancy_pct": 13.1},
}


def calibrated(tmp_path, lines, **options):
    return calibrate_files([write(tmp_path / "data.csv", lines)], ReadOptions(**options))


@pytest.fixture
def site(tmp_path):
    return shutil.copyfile(BENCH_TOML, tmp_path / "site.toml")


def test_the_command_finds_a_known_road_reports_it_and_tunes_the_site(tmp_path, site):
    path = write(tmp_path / "data.csv", LINES)
    done = rampmeter("calibrate", path, "--json", "--out", tmp_path / "out", "--write-site", site)
    result = json.loads(done.stdout)
    assert [result[key] for key in ("samples", "period_s", "lanes", "breakdowns")] == [
        4320,
        60,
        3,
        3,
    ]
    assert result["capacity_vph_per_lane"] == pytest.approx(recordings.CAPACITY_VPH, rel=0.03)
    assert result["critical_occupancy_pct"] == pytest.approx(recordings.CRITICAL_PCT, abs=0.6)
    low, high = result["capacity_drop_pct_interval"]
    assert 10 < low < 15 < high < 20
    assert result["effective_length_m"] == recordings.LENGTH_M
    assert result["breakdown_events"][0]["time"] == "2024-03-18T07:00:00"
    assert len(result["fits"]) == 7
    target_pct = load_site(site).control.alinea.target_occupancy_pct
    assert 0.85 < target_pct / result["critical_occupancy_pct"] <= 1
    html = (tmp_path / "out" / "report.html").read_text()
    assert html.count("<img") == 4
    assert "<i>" not in html


def test_with_no_speeds_breakdowns_are_found_from_occupancy(tmp_path):
    result = as_json(calibrated(tmp_path, LINES, columns="time,-,lane,count,occupancy_pct"))
    assert (result["breakdowns"], result["speed_is_estimated"]) == (3, True)


def test_with_no_occupancy_the_set_point_is_a_density(tmp_path):
    result = as_json(calibrated(tmp_path, LINES, columns="time,-,lane,count,-,speed_kmh"))
    assert result["critical_occupancy_pct"] is None
    target_vpkm = result["settings"]["control"]["density_alinea"]["target_density_vpkm"]
    assert target_vpkm == pytest.approx(2000 / 105, rel=0.12)


@pytest.mark.parametrize(
    ("lines", "options", "breakdowns", "why"),
    [
        (long_lines(lanes(breaks_down=False)), {}, 0, "never reaches congestion"),
        (LINES[:7], {}, None, "no sound traffic counts"),
        (LINES[:3000], {"columns": "time,-,lane,count"}, None, "counts alone"),
    ],
)
def test_data_that_cannot_say_gives_null_and_says_why(tmp_path, lines, options, breakdowns, why):
    found = calibrated(tmp_path, lines, **options)
    result = as_json(found)
    assert result["capacity_vph_per_lane"] is result["critical_occupancy_pct"] is None
    assert (result["settings"], result["breakdowns"]) == (None, breakdowns)
    assert why in summary(found)
    assert why in report(found).html()


def test_writing_settings_changes_their_values_and_nothing_else(site):
    before = site.read_text().replace("pct = 17", "pct = 17  # from 2019").replace("\n", "\r\n")
    site.write_bytes(before.encode())
    site.chmod(0o640)
    link = site.with_name("link.toml")
    link.symlink_to(site)
    changes = write_settings(link, SETTINGS, 3)
    after = before.replace("pct = 17", "pct = 12.5").replace("vph = 5500", "vph = 6000")
    assert site.read_bytes().decode() == after.replace("occupancy_pct = 20", "occupancy_pct = 13.1")
    assert changes[0] == "control.alinea.target_occupancy_pct = 12.5 (was 17)"
    assert (site.stat().st_mode & 0o777, link.is_symlink()) == (0o640, True)


def test_a_missing_table_is_added_and_a_kindred_law_follows(site):
    site.write_text(
        site.read_text()
        .replace("control.alinea", "control.pi_alinea")
        .replace('"alinea"', '"pi_alinea"')
    )
    write_settings(site, SETTINGS, 3)
    control = load_site(site).control
    assert control.alinea.target_occupancy_pct == control.pi_alinea.target_occupancy_pct == 12.5


@pytest.mark.parametrize(
    ("settings", "lanes_seen"),
    [({}, 3), (SETTINGS, 1), ({"alinea": {"target_occupancy_pct": 0}}, 3)],
)
def test_settings_that_do_not_fit_leave_the_site_file_as_it_was(site, settings, lanes_seen):
    with pytest.raises(InputError, match="left as it was"):
        write_settings(site, settings, lanes_seen)
    assert site.read_bytes() == BENCH_TOML.read_bytes()
    assert [path.name for path in site.parent.iterdir()] == ["site.toml"]
