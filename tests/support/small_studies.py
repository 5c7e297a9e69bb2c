"""Scenarios small enough to run many times, and the command line in this process."""

import csv
import json
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from rampmeter.cli import main

SUMO_MERGE = Path(__file__).resolve().parents[2] / "examples" / "sumo-merge"

_ROAD = """format = 1
name = "small"
duration_s = 300
road = { length_m = 2400, lanes = 3 }
demand = { flow_vph = 3000 }
"""
_RAMP = """[[ramps]]
site = "{site}.toml"
at_m = {at_m}
demand = {{ flow_vph = 900 }}
"""


def small_scenario(folder, ramps=1):
    """Five minutes of light mainline traffic, past meters that are always on."""
    text = _ROAD
    for number, name in enumerate(("first", "second")[:ramps]):
        site = (SUMO_MERGE / "site.toml").read_text().replace("sumo-merge", name)
        site = site.replace('"traffic"', '"always"  # for the tests')
        (folder / f"{name}.toml").write_text(site)
        text += _RAMP.format(site=name, at_m=700 + 800 * number)
    (folder / "small.toml").write_text(text)
    return folder / "small.toml"


def sumo_scenario(folder, duration_s=120):
    """A copy of the SUMO example that a test may change, with its demand cut short."""
    pytest.importorskip("libsumo", reason="the extra `sumo` is not installed")
    path = shutil.copytree(SUMO_MERGE, folder / "sumo") / "drop.toml"
    replace_in(path, "[sumo]", f"duration_s = {duration_s}\n[sumo]" if duration_s else "[sumo]")
    return path


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def fixed_rate(rate_vph):
    return [
        "site.control.law=fixed_time",
        "site.control.activation=always",
        f"site.control.fixed_time.rate_vph={rate_vph}",
    ]


def as_options(settings):
    return [word for setting in settings for word in ("--set", setting)]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run_command(capfd, *arguments):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as exit_:
        patch.setattr(sys, "argv", ["rampmeter", *map(str, arguments)])
        main()
    return Finished(exit_.value.code, *capfd.readouterr())
