import json

import pytest

from controller.errors import InputError
from rampmeter.cli.start.check import command as check
from rampmeter.cli.start.scenario_check import is_scenario
from support.command_line import rampmeter
from support.office import KEY_TEXT
from support.sites import BENCH_TOML

CORRIDOR = '[coordination]\nmethod = "hero"\nramps = ["a", "b"]\nkey_file = "corridor.key"\n'
TRIAL = 'trial = { treatments = ["dark", "alinea"], start_date = 2026-01-05, seed = %d }'
SERIAL = 'devices.card = { kind = "modbus_rtu", port = "/dev/ttyS0", profile = "reference-card" }'


@pytest.fixture
def files(tmp_path):
    """A base, and the sites a and b, each with ports of its own unless its lines say otherwise."""

    def write(of_a="", of_b=""):
        base = BENCH_TOML.read_text().replace('id = "bench"', "")
        (tmp_path / "base.toml").write_text(base + CORRIDOR)
        (tmp_path / "corridor.key").write_text(KEY_TEXT)
        (tmp_path / "other.key").write_text(KEY_TEXT[::-1])
        for name, port, own in (("a", 6000, of_a), ("b", 6002, of_b)):
            usual = {"site.id": f'"{name}"', "devices.card": port, "devices.head": port + 1}
            lines = [
                f"{key}{'' if key == 'site.id' else '.port'} = {value}"
                for key, value in usual.items()
                if key not in own
            ]
            (tmp_path / f"{name}.toml").write_text(
                "\n".join(["extends = 'base.toml'", *lines, own])
            )
        return sorted(tmp_path.glob("*.toml"))

    return write


def test_a_sound_fleet_is_listed_with_its_base(files):
    result = rampmeter("check", *files(), "--json")
    found = json.loads(result.stdout)
    assert (result.returncode, found["ok"], found["errors"], found["warnings"]) == (0, True, [], [])
    assert [each.get("site") for each in found["files"]] == ["a", "b", None]


@pytest.mark.parametrize(
    ("of_a", "of_b", "complaint"),
    [
        ("", 'site.id = "a"', 'site.id = "a" is also the id of'),
        ("", 'coordination.ramps = ["b", "a"]', "coordination.ramps differs"),
        ("", 'coordination.method = "none"', "coordination.method differs"),
        ("", 'coordination.key_file = "other.key"', "holds another key"),
        ("", "devices.head = { port = 6001, host = 'localhost' }", "head is the same module"),
        ("", "devices.card.port = 6001", "card is the same module as devices.head"),
        ("", "devices.card.port = 6000", "queue1 is the same input"),
        (SERIAL, SERIAL, "same serial line"),
        ("journal.path = 'j'", "journal.path = './j'", "journal.path is the same file"),
        ("metrics.port = 9", "metrics = { port = 9, host = '0.0.0.0' }", "the same port"),
        (TRIAL % 1, TRIAL % 2, "the calendar of"),
        (TRIAL % 1, "", "the calendar of"),
        (TRIAL % 1, f"site.timezone = 'UTC'\n{TRIAL % 1}", "site.timezone differs"),
    ],
)
def test_a_conflict_names_both_files(files, of_a, of_b, complaint):
    with pytest.raises(InputError) as raised:
        check(files(of_a, of_b))
    line = next(line for line in str(raised.value).splitlines() if complaint in line)
    assert "a.toml" in line
    assert "b.toml" in line


def test_a_file_that_only_extends_is_of_its_bases_kind(files, tmp_path):
    files()
    for base, expected in (("a.toml", False), ("gone.toml", False), ("merge", True)):
        (tmp_path / "own").write_text(f"format = 1\nextends = '{base}'")
        assert is_scenario(tmp_path / "own") is expected


def test_cabinets_may_be_alike(files, capsys):
    alike = f"{SERIAL}\ndevices.head.port = 502\nmetrics.port = 9\njournal.path = 'j'\n{TRIAL % 1}"
    check(files(*(f"site.cabinet = '{name}'\n{alike}" for name in "ab")))
    assert "No file conflicts" in capsys.readouterr().out


def test_neighbours_may_share_mainline_loops(files, capsys):
    shared = """devices.card.port = 6000
        unset = ["detectors"]
        detectors.up = { role = "upstream", device = "card", channel = 3 }
        detectors.down = { role = "downstream", device = "card", channel = 8 }
        detectors.queue = { role = "queue", device = "card", channel = 9 }"""
    check(files("", shared), as_json=True)
    assert json.loads(capsys.readouterr().out)["warnings"] == []


def test_a_wrong_file_hides_no_other_and_a_ramp_with_no_file_is_a_warning(files, capsys):
    with pytest.raises(InputError, match=r"b.toml: control.period_s = 0"):
        check(files("", "control.period_s = 0"), as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert [each["ok"] for each in found["files"]] == [True, False, True]
    assert "names b, which none of these files has" in found["warnings"][0]


@pytest.mark.parametrize(
    ("of_b", "warning"),
    [
        ("", "will never hold a ramp, since none of a, b has a capacity"),
        ("coordination.capacity_vph = 6000", None),
        ("control.law = 'auto'", None),
        ("control = { law = 'auto', period_s = 60 }", "control.period_s differs"),
    ],
)
def test_a_planned_corridor_needs_a_capacity_and_one_period(files, capsys, of_b, warning):
    check(files("", of_b), settings=["coordination.method=lp"], as_json=True)
    warnings = json.loads(capsys.readouterr().out)["warnings"]
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_a_copied_card_is_one_error_and_one_warning(files, capsys):
    with pytest.raises(InputError):
        check(files("", "devices.card.port = 6000"), as_json=True)
    found = json.loads(capsys.readouterr().out)
    (error,), (warning,) = found["errors"], found["warnings"]
    assert ("queue1" in error, "up1" in warning, "down1" in warning) == (True, True, True)
