import asyncio
import socket
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from drivers import metrics
from support.listening import until
from support.office import operating, site_on


def scrape(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/metrics", timeout=30) as response:
        families = text_string_to_metric_families(response.read().decode())
    return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}


async def test_the_endpoint_waits_for_its_port_and_then_shows_the_meter(monkeypatch):
    monkeypatch.setattr(metrics, "_RETRY_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as occupant:
        port = occupant.getsockname()[1]
        async with operating(site_on(None, f"metrics.port={port}")) as station:
            await until(lambda: "metrics" in station.alarms)
            occupant.close()
            await until(lambda: "metrics" not in station.alarms)
            station.silent.add("up1")
            station.set("down", 30).periods(4)
            samples = await asyncio.to_thread(scrape, port)
    assert samples["rampmeter_rate_vph", "bench"] == 240
    assert samples["rampmeter_state", "alinea", "bench", "metering", "min_rate"] == 1
    assert samples["rampmeter_alarm", "bench", "loop:up1"] == 1
    assert samples["rampmeter_loop_healthy", "bench", "up1", "upstream"] == 0
    assert ("rampmeter_loop_occupancy_pct", "bench", "up1", "upstream") not in samples
