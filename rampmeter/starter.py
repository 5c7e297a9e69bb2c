"""The commented site file that `rampmeter init` writes."""

import json
from string import Template
from typing import NamedTuple

from controller.errors import InputError
from controller.files.tomlfile import nearest

_LANE_MIN_RATE_VPH = 240
_CARD_CHANNELS = 24
_LANE_STORAGE_VEH = 40
_LANE_CAPACITY_VPH = 1850


class _Starter(NamedTuple):
    lane_max_rate_vph: int
    bottom_coil: str
    timings: str


_STARTERS = {
    "us": _Starter(
        900,
        "green_coil",
        """\
vehicles_per_green = 1
min_green_s = 1.3
yellow_s = 0.7  # on a two-section head use 0, and leave out yellow_coil
min_red_s = 2.0
max_red_s = 15
startup_green_s = 8
startup_yellow_s = 5""",
    ),
    "australia": _Starter(
        900,
        "green_coil",
        """\
vehicles_per_green = 1
min_green_s = 1.3
yellow_s = 0.7
min_red_s = 2.0
max_red_s = 15
flashing = "service"  # or "flasher", with a flashing_coil in each lane
startup_green_s = 10  # of flashing yellow
startup_yellow_s = 4
startup_red_s = 6""",
    ),
    "uk": _Starter(
        690,
        "green_coil",
        """\
vehicles_per_green = 2  # 5 s of each cycle are amber, so single vehicles give low rates
red_amber_s = 2
min_green_s = 1.3
yellow_s = 3
min_red_s = 2.0
max_red_s = 25
startup_green_s = 8
startup_yellow_s = 3""",
    ),
    "france": _Starter(
        900,
        "flashing_coil",
        """\
vehicles_per_green = 1
min_green_s = 1.3  # green, in every key, is the bottom lamp's flashing yellow
yellow_s = 0.7  # on a two-section head use 0, and leave out yellow_coil
min_red_s = 2.0
max_red_s = 15
flashing = "service"  # or "flasher", if each flashing_coil feeds one
startup_green_s = 8
startup_yellow_s = 5""",
    ),
}

_SECOND_CARD = """
[devices.card2]
kind = "modbus_tcp"
host = "127.0.0.1"
port = 5022
profile = "reference-card"
"""

_TEXT = Template("""\
# One ramp. Keys carry their unit; docs/site-file.md lists them all.
# After each change: rampmeter check FILE
format = 1

[site]
id = $site_id  # names the MQTT topics and the journal
timezone = $timezone  # for schedules, such as "America/Sao_Paulo"
# cabinet = "north-1"  # tells check that files with like addresses are in different cabinets

[control]
# "auto" is near the best on ordinary ramps (docs/results.md), with no table. It stays dark
# until it has seen this merge lose capacity. The others are "alinea", "pi_alinea", "up_alinea",
# "density_alinea", "demand_capacity", "percent_occupancy", "iris_adaptive" and "fixed_time".
law = $law
activation = "traffic"  # or "always", or "schedule" with windows under [control.switching]
period_s = 30
min_rate_vph = $min_rate_vph  # rates are for the whole ramp
max_rate_vph = $max_rate_vph
fallback_rate_vph = $fallback_rate_vph  # when the mainline loops are lost

# These two tables also serve as fallbacks. Their figures are typical, and not this ramp's.
# Measure them with rampmeter calibrate: a set point a few points off loses most of the gain.
[control.alinea]
target_occupancy_pct = 17  # a little under the critical occupancy
gain_vph_per_pct = 70

[control.demand_capacity]
capacity_vph = $capacity_vph  # past the merge, over all lanes
critical_occupancy_pct = 20
window_s = 180

[queue]
storage_veh = $storage_veh  # between the stop line and the queue loop, over all lanes
control = true  # raise the rate before the queue outgrows its storage
max_wait_s = 240
override_on_pct = 50  # the last resort: queue-loop occupancy over one period
override_off_pct = 30
override_rate_vph = $max_rate_vph

[signal]
device = "head"
sequence = "$sequence"  # docs/control.md has the sequences, patterns and priority lanes
release = "per_green"  # or "full_cycle", with cycle_s and saturation_flow_vph
$timings
startup_warning_s = 5  # the beacon alone, before the first lamp
beacon_coil = $beacon_coil
bypass_lanes = $bypass_lanes  # unmetered, each with a bypass loop
lanes = [
$lanes
]

# These addresses suit `rampmeter cabinet` on this computer. For real modules see docs/registers.md.
[devices.card]
kind = "modbus_tcp"  # or "modbus_rtu", "modbus_rtu_over_tcp", "mqtt"
host = "127.0.0.1"
port = 5020
profile = "reference-card"
$second_card
[devices.head]
kind = "modbus_tcp"
host = "127.0.0.1"
port = 5021
profile = "reference-head"

# Roles: upstream and downstream on the mainline; queue (the ramp's entrance), mid_queue,
# demand and passage (either side of the stop line) and bypass on the ramp.
[detectors]
$detectors

# To be watched, name a broker. The meter runs without one.
# [mqtt]
# host = "127.0.0.1"
# port = 1883

# To hold traffic for a bottleneck further on, with a broker: docs/control.md#corridors.
# [coordination]
# method = "lp"
# ramps = ["first-id", "second-id"]  # this one included, in the direction of travel
# key_file = "corridor.key"
""")


def starter_site(
    site_id: str,
    timezone: str,
    law: str,
    mainline_lanes: int,
    ramp_lanes: int,
    bypass_lanes: int = 0,
    sequence: str = "us",
) -> str:
    if sequence not in _STARTERS:
        raise InputError(f"--sequence {sequence} is not known. {nearest(sequence, _STARTERS)}")
    lane_max_rate_vph, bottom_coil, timings = _STARTERS[sequence]
    max_rate_vph = ramp_lanes * lane_max_rate_vph
    lanes = (
        f"    {{ red_coil = {red}, yellow_coil = {red + 1}, {bottom_coil} = {red + 2} }},"
        for red in range(0, 3 * ramp_lanes, 3)
    )
    detectors = _detectors(mainline_lanes, ramp_lanes, bypass_lanes)
    return _TEXT.substitute(
        site_id=json.dumps(site_id, ensure_ascii=False),
        timezone=json.dumps(timezone, ensure_ascii=False),
        law=json.dumps(law, ensure_ascii=False),
        min_rate_vph=ramp_lanes * _LANE_MIN_RATE_VPH,
        max_rate_vph=max_rate_vph,
        fallback_rate_vph=2 * max_rate_vph // 3,
        capacity_vph=mainline_lanes * _LANE_CAPACITY_VPH,
        storage_veh=ramp_lanes * _LANE_STORAGE_VEH,
        sequence=sequence,
        timings=timings,
        beacon_coil=3 * ramp_lanes,
        bypass_lanes=bypass_lanes,
        lanes="\n".join(lanes),
        second_card=_SECOND_CARD if len(detectors) > _CARD_CHANNELS else "",
        detectors="\n".join(detectors),
    )


def _detectors(mainline_lanes: int, ramp_lanes: int, bypass_lanes: int) -> list[str]:
    stations = (
        ("up", "upstream", mainline_lanes),
        ("down", "downstream", mainline_lanes),
        ("queue", "queue", ramp_lanes),
        ("mid", "mid_queue", ramp_lanes),
        ("passage", "passage", ramp_lanes),
        ("bypass", "bypass", bypass_lanes),
    )
    loops = [(name, role, lane + 1) for name, role, lanes in stations for lane in range(lanes)]
    lines = []
    for place, (name, role, lane) in enumerate(loops):
        card, channel = divmod(place, _CARD_CHANNELS)
        keys = f'role = "{role}", device = "{"card2" if card else "card"}", channel = {channel}'
        if name not in ("up", "down"):
            keys += f", lane = {lane}"
        lines.append(f"{name}{lane} = {{ {keys} }}")
    return lines
