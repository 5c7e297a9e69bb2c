import json
import time

import pytest

from controller.coordination.messages import RampPlan
from controller.errors import InputError
from controller.reporting.records import time_stamp
from controller.site.reporting import Broker
from drivers.mqtt.broker import Message
from drivers.mqtt.coordinator import coordinate
from drivers.mqtt.corridor import Channel, corridor_key, plan_topic
from drivers.mqtt.credentials import Key
from drivers.mqtt.signing import signed
from support.listening import listening, running, until
from support.mosquitto import Mosquitto
from support.office import KEY_TEXT, operating, site_on

KEY = Key(KEY_TEXT.encode())
TOPIC = plan_topic("bench")


def plan(key=KEY, topic=TOPIC, ahead_s=1, rate_vph=300):
    fields = {"time": time_stamp(time.time() + ahead_s), "rate_vph": rate_vph, "why": "Full."}
    return signed(key, topic, fields)._replace(topic=TOPIC)


@pytest.mark.parametrize(
    ("code", "spoilt"),
    [
        ("unsigned", lambda: Message(TOPIC, json.dumps({"rate_vph": 300}).encode())),
        ("bad_signature", lambda: plan(key=Key(b"another corridor's key"))),
        ("bad_signature", lambda: plan(topic=plan_topic("other"))),
        ("retained", lambda: plan()._replace(retained=True)),
        ("stale", lambda: plan(ahead_s=-90)),
        ("replayed", lambda: plan(ahead_s=-5)),
        ("invalid", lambda: plan(rate_vph=float("nan"))),
        ("too_large", lambda: Message(TOPIC, b" " * 5000)),
    ],
)
def test_an_unsound_message_is_not_heard(code, spoilt):
    heard = []
    channel = Channel(Broker(host="127.0.0.1"), KEY, 60, [TOPIC], heard.append)
    channel.take(spoilt())
    assert (heard, channel.refusals) == ([], {TOPIC: code})


def test_a_sound_message_is_heard_once():
    heard, message = [], plan()
    channel = Channel(Broker(host="127.0.0.1"), KEY, 60, [TOPIC], heard.append)
    channel.take(message)
    channel.take(message)
    assert heard == [RampPlan(rate_vph=300, why="Full.")]


@pytest.mark.parametrize("back_s", [90, 3600])
def test_after_the_clocks_are_set_back_new_messages_are_heard_and_old_ones_are_not(
    monkeypatch, back_s
):
    heard, old, wall_s = [], plan(), time.time
    channel = Channel(Broker(host="127.0.0.1"), KEY, 60, [TOPIC], heard.append)
    channel.take(old)
    monkeypatch.setattr(time, "time", lambda: wall_s() - back_s)
    new = plan(rate_vph=400)
    for message in (old, new, new):
        channel.take(message)
    assert [each.rate_vph for each in heard] == [300, 400]
    assert channel.refusals == {TOPIC: "replayed"}


def test_a_roadside_corridor_needs_a_broker_and_a_key():
    with pytest.raises(InputError, match="key_file"):
        corridor_key(site_on(None, "coordination={method='hero', ramps=['bench', 'b']}"))


async def test_the_coordinator_s_plan_holds_a_meter_back(tmp_path):
    (tmp_path / "key").write_text(KEY_TEXT)
    table = f"method='lp', ramps=['first', 'bench'], capacity_vph=3000, key_file='{tmp_path}/key'"
    with Mosquitto(tmp_path / "broker") as broker:
        # A law that meters at the bottleneck would be left alone, and this one only watches.
        watching = ("control.law=auto", "control.activation=traffic")
        site = site_on(broker, f"coordination={{{table}}}", *watching)
        async with (
            listening(broker.settings),
            running(coordinate(site)),
            operating(site) as station,
        ):
            station.set("queue", 5, flow_vph=480)
            await until(lambda: station.state.reason == "coordination" or not station.run(30))
            assert station.state.rate_vph < 480
    assert station.events("coordination") == ["on"]
