import asyncio
import contextlib
import io
import json
import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
from playwright.async_api import expect

from controller.errors import InputError
from controller.reporting.memory import Memory
from rampmeter.demo.peak import KEY_FILE, open_peak
from rampmeter.demo.plan import DemoPlan
from rampmeter.demo.run import Demo
from rampmeter.demo.summary import as_json
from simulator.cabinet.broker import EmbeddedBroker
from simulator.closed_loop.run import simulate
from simulator.scenario import load_scenario
from support.browser import browser_page, button, give_command
from support.listening import until

DEMO = (sys.executable, "-m", "rampmeter", "demo")
SHORT = ("duration_s=120", "site.control.activation=always")


def test_the_demo_measures_what_a_direct_run_does_and_leaves_nothing(tmp_path):
    unmetered, metered = (
        simulate(load_scenario("ordinary", [*SHORT, *law]), seed=3, warmup_days=3).figures()
        for law in (["site.control.law=none"], [])
    )
    result = subprocess.run(
        [*DEMO, "--json", "--seed=3", *(f"--set={setting}" for setting in SHORT)],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    told = json.loads(result.stdout)
    assert told["unmetered"] == {key: unmetered[key] for key in told["unmetered"]}
    assert (told["metered_by"], told["metered"]["signal_violations"]) == ("sockets", 0)
    assert told["metered"]["vehicles_out"] == unmetered["vehicles_in"]
    assert told["metered"]["mean_ramp_wait_s"] == pytest.approx(metered["mean_ramp_wait_s"], abs=2)
    assert told["metered"]["mean_ramp_wait_s"] > unmetered["mean_ramp_wait_s"]
    assert "mosquitto_sub -h 127.0.0.1" in result.stderr
    assert re.search(r"lamps \w+, occupancy [\d.]+%, rate \d+ veh/h \(.+\), queue", result.stderr)
    assert list(tmp_path.iterdir()) == []


def test_a_corridor_that_runs_out_of_time_says_where_its_figures_come_from():
    plan = DemoPlan.load("corridor", None, ["duration_s=60"])
    screen = io.StringIO()
    show = Demo(plan, screen, deadline_s=time.monotonic())
    asyncio.run(show.run(seed=1, port=0))
    told = as_json(plan, show.summary)
    assert (told["law"].partition("+")[2], told["metered_by"]) == ("lp", "simulate")
    assert told["metered"]["vehicles_out"] == told["unmetered"]["vehicles_in"] > 0
    assert "Time ran out" in screen.getvalue()


async def test_the_live_meter_starts_with_what_it_learned_on_the_warm_up_days(tmp_path):
    learned = {"auto": {"version": 2, "critical_occupancy_pct": 23.5}}
    scenario, memories = load_scenario("ordinary", SHORT), {0: Memory(learned=learned)}
    with EmbeddedBroker() as broker:
        (tmp_path / KEY_FILE).write_text("0123456789abcdef" * 4)
        async with open_peak(scenario, 1, broker, tmp_path, 120, memories) as peak:
            meter = peak.meters["ordinary"]
            await peak.run(until=until(lambda: meter.state))
    assert meter.states[0].beliefs["critical_occupancy_pct"] == 23.5


def test_a_scenario_with_no_meter_is_refused(tmp_path):
    path = tmp_path / "road.toml"
    tables = "duration_s = 60\nroad = {length_m = 900, lanes = 2}\ndemand.flow_vph = 900"
    path.write_text(f"format = 1\n{tables}")
    with pytest.raises(InputError, match="no meter to show"):
        DemoPlan.load(str(path), None, ())


@contextlib.asynccontextmanager
async def on_a_terminal(*command, env):
    """The process, and what it has drawn so far."""
    ours, theirs = os.openpty()
    process = await asyncio.create_subprocess_exec(
        *command, stdout=theirs, stderr=theirs, env=env, start_new_session=True
    )
    drawn, loop = bytearray(), asyncio.get_running_loop()
    loop.add_reader(ours, lambda: drawn.extend(os.read(ours, 65536)))
    try:
        yield process, drawn
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


async def test_a_visitor_breaks_the_kept_demo_commands_it_and_ends_it_with_ctrl_c(tmp_path):
    env = os.environ | {"TMPDIR": str(tmp_path), "TERM": "xterm", "COLUMNS": "100"}
    async with on_a_terminal(*DEMO, "--keep", f"--set={SHORT[1]}", env=env) as (process, drawn):
        url = await until(lambda: re.search(rb"http://[\w.:/#]+", bytes(drawn)), 60)
        await until(lambda: "● green".encode() in drawn, 120)
        async with browser_page(url[0].decode()) as page:
            await button(page, "60×").click()
            await button(page, "Unplug the card").click()
            await expect(page.locator("#reason")).to_have_text("Fallback rate: loops lost")
            await until(lambda: b"Alarm at ordinary" in drawn)
            await button(page, "Unplug the card").click()
            await expect(page.locator("#alarms")).not_to_contain_text("degraded")
            await button(page, "10×").click()
            assert (await give_command(page, "Fixed rate", rate_vph="777")).startswith("✓")
            await expect(page.locator("#rate")).to_have_text("777")

            children = psutil.Process(process.pid).children()
            os.killpg(process.pid, signal.SIGINT)
            assert await asyncio.wait_for(process.wait(), 30) == 0
            await expect(page.locator("#lost")).to_contain_text("The demo has ended")
    assert b"Traceback" not in drawn
    assert not any(child.is_running() for child in children)
    assert not any(await asyncio.to_thread(list, tmp_path.iterdir()))
