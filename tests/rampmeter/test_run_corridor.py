"""Five `rampmeter run` processes and a coordinator, which meet on a real Mosquitto."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
import time

from simulator.faults.kinds import Fault
from support.bench import QUICK, Bench
from support.listening import listening, until
from support.mosquitto import Mosquitto
from support.office import KEY_TEXT, journalled
from support.sites import loop

RAMPS = [f"ramp-{number}" for number in range(1, 6)]
PERIOD_S = 1


def bench_for(ramp, broker, tmp_path):
    """The last ramp has a full merge and a growing queue. The others are idle."""
    (tmp_path / ramp).mkdir()
    bench = Bench(
        tmp_path / ramp,
        *QUICK,
        f"site.id={ramp}",
        f"mqtt={{host='{broker.host}', port={broker.port}}}",
        f"coordination={{method='hero', ramps={RAMPS}, key_file='../key'}}",
        "coordination.on_queue_pct=5",
        "coordination.off_queue_pct=1",
        "journal.path=journal.sqlite",
        "queue.storage_veh=10",
        loop("passage1", "passage", channel=7),
    )
    bench.road.set("queue", occupancy_pct=0, flow_vph=0)
    bench.road.set("passage", occupancy_pct=0, flow_vph=0)
    if ramp == RAMPS[-1]:
        bench.road.set("down", occupancy_pct=25)
        bench.road.set("queue", occupancy_pct=45, flow_vph=1200)
    return bench


def history(bench, topic):
    entries = journalled(bench.folder / "journal.sqlite", topic)
    return [{**json.loads(entry.payload), "wall_s": entry.wall_s} for entry in entries]


async def until_all(benches, topic, condition):
    for bench in benches:
        async with asyncio.timeout(30):
            while not any(map(condition, history(bench, topic)[-1:])):  # noqa: ASYNC110
                await asyncio.sleep(0.2)


def is_held(state):
    return (state["reason"], state["rate_vph"]) == ("coordination", 900)


def is_planned(state):
    return is_held(state) and state["why"].startswith(f"Traffic at {RAMPS[-1]} is heading for")


async def falls_back_to_local_control(helpers, lose):
    lose()
    lost_wall_s = time.time()
    await until_all(helpers, "state", lambda state: state["reason"] != "coordination")
    for bench in helpers:
        local = [s for s in history(bench, "state") if s["reason"] != "coordination"]
        first = next(state for state in local if state["wall_s"] > lost_wall_s)
        assert first["wall_s"] - lost_wall_s <= 3 * PERIOD_S
        assert first["mode"] != "dark"


def misses_the_coordinator(record):
    return any("the coordinator" in alarm["detail"] for alarm in record["alarms"])


@contextlib.contextmanager
def coordinator(site_path):
    command = [sys.executable, "-m", "rampmeter", "coordinate", site_path]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.kill()


async def test_five_meters_coordinate_and_survive_losing_broker_loops_and_coordinator(tmp_path):
    (tmp_path / "key").write_text(KEY_TEXT)
    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path / "broker"))
        heard = await stack.enter_async_context(listening(broker.settings, "rampmeter/+/status"))
        benches = [await stack.enter_async_context(bench_for(r, broker, tmp_path)) for r in RAMPS]
        meters = [await bench.start_process() for bench in benches]
        *helpers, last = benches
        await until(lambda: len(heard.messages) >= len(RAMPS), 90)
        await until_all(helpers, "state", is_held)

        for bench, meter in zip(benches, meters, strict=True):
            bench.rewrite(
                "coordination.method=lp", *["coordination.capacity_vph=1000"] * (bench is last)
            )
            meter.signal(signal.SIGHUP)
        with coordinator(benches[0].site_path) as process:
            await until_all(helpers, "state", is_planned)

            await falls_back_to_local_control(helpers, broker.kill)
            await asyncio.to_thread(broker.start)
            await until_all(helpers, "state", is_planned)

            blind, others = helpers[1], [helpers[0], *helpers[2:]]
            blind.cabinet.inject(Fault(kind="card_silent"))
            await until_all([blind], "state", lambda s: not (s["can_hold"] or is_planned(s)))
            later_wall_s = time.time() + 3 * PERIOD_S
            await until_all(others, "state", lambda s: s["wall_s"] > later_wall_s and is_planned(s))
            blind.cabinet.fix()
            await until_all(helpers, "state", is_planned)

            await falls_back_to_local_control(helpers, process.terminate)
            assert await asyncio.to_thread(process.wait, 30) == 0
        await until_all(benches, "alarms", misses_the_coordinator)

        assert await asyncio.gather(*(meter.stop() for meter in meters)) == [0] * 5
        assert [bench.signal_monitor.finish(bench.now_s) for bench in benches] == [[]] * 5
