"""The rules between site files.

Serial ports, paths and local addresses repeat from cabinet to cabinet. Two sites are taken to be
in one cabinet unless `site.cabinet` tells them apart, since a shared head is the worse mistake.
"""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from controller.site.detectors import MAINLINE, Role
from controller.site.file import Site
from controller.site.wiring.devices import MqttDevice, SerialDevice, TcpDevice

_LOOPBACK = "127.0.0.1"
_EVERY_ADDRESS = ("0.0.0.0", "::")
_IF_APART = "If they are in different cabinets, give each file its own site.cabinet."

Sites = Mapping[Path, Site]


class Conflict(NamedTuple):
    text: str
    is_error: bool = True


class _Use(NamedTuple):
    path: Path
    site: Site
    key: str
    role: str = ""

    def clash(self, first: "_Use", what: str) -> str:
        return f"{self.path}: {self.key} is the same {what} as {first.key} of {first.path}."


def conflicts_between(sites: Sites) -> list[Conflict]:
    rules = (_ids, _corridors, _plans, _modules, _loops, _journals, _ports)
    return list(dict.fromkeys(conflict for rule in rules for conflict in rule(sites)))


def _ids(sites: Sites) -> Iterator[Conflict]:
    first: dict[str, Path] = {}
    for path, site in sites.items():
        if (other := first.setdefault(site.site.id, path)) != path:
            yield Conflict(
                f'{path}: site.id = "{site.site.id}" is also the id of {other}. Give each its own.'
            )


def _corridors(sites: Sites) -> Iterator[Conflict]:
    paths = {site.site.id: path for path, site in reversed(list(sites.items()))}
    judged: set[tuple[str, ...]] = set()
    for path, site in sites.items():
        ramps = site.coordination.ramps
        if ramps in judged:
            continue
        judged.add(ramps)
        if missing := [ramp for ramp in ramps if ramp not in paths]:
            yield Conflict(
                f"{path}: coordination.ramps names {', '.join(missing)}, which none of these "
                "files has as its site.id. Check its file with them, or correct the id.",
                is_error=False,
            )
        for other in (paths[ramp] for ramp in ramps if ramp in paths):
            for key, is_error in _corridor_differences(site, sites[other]):
                yield Conflict(
                    f"{other}: {key} differs from that of {path}, whose corridor has "
                    f"{sites[other].site.id} in it. Make them the same.",
                    is_error,
                )


def _corridor_differences(one: Site, other: Site) -> Iterator[tuple[str, bool]]:
    for key in ("method", "ramps"):
        if getattr(one.coordination, key) != getattr(other.coordination, key):
            yield f"coordination.{key}", True
    if one.coordination.method == "lp" and one.control.period_s != other.control.period_s:
        # Plans come at the last ramp's pace, and lapse at each ramp's own.
        yield "control.period_s", False
    if _calendar(one) != _calendar(other):
        yield "the calendar of [trial]", True
    elif one.site.timezone != other.site.timezone:
        yield "site.timezone", one.trial is not None
    if one.mqtt and other.mqtt and one.mqtt.address != other.mqtt.address:
        # One broker may have two names, and two may be bridged.
        yield "the broker of [mqtt]", False


def _calendar(site: Site) -> object:
    return site.trial and [(day, site.trial.treatments[arm]) for day, arm in site.trial.calendar()]


def _plans(sites: Sites) -> Iterator[Conflict]:
    """The look-ahead plan holds a ramp only for a merge whose capacity it knows."""
    by_id = {site.site.id: site for site in sites.values()}
    judged: set[tuple[str, ...]] = set()
    for path, site in sites.items():
        ramps = site.coordination.ramps
        if site.coordination.method != "lp" or ramps in judged:
            continue
        judged.add(ramps)
        if all(ramp in by_id and not _knows_capacity(by_id[ramp]) for ramp in ramps):
            yield Conflict(
                f'{path}: coordination.method = "lp" will never hold a ramp, since none of '
                f"{', '.join(ramps)} has a capacity. At the bottleneck, state "
                'coordination.capacity_vph, or use control.law = "auto", which learns it.',
                is_error=False,
            )


def _knows_capacity(site: Site) -> bool:
    laws = (site.control.law, *(site.trial.treatments if site.trial else ()))
    return site.coordination.capacity_vph is not None or "auto" in laws


def _shared(uses: Iterable[tuple[Hashable, _Use]]) -> Iterator[tuple[_Use, _Use]]:
    """Each pair of sites that use one thing in one cabinet, the earlier first."""
    users: dict[Hashable, list[_Use]] = defaultdict(list)
    for thing, use in uses:
        users[thing].append(use)
    for group in users.values():
        # Each is set against one earlier site of each role, or forty would give 780 lines.
        met: set[tuple[Path, str, str]] = set()
        for first, use in combinations(group, 2):
            cabinets = (first.site.site.cabinet, use.site.site.cabinet)
            is_apart = None not in cabinets and cabinets[0] != cabinets[1]
            mark = (use.path, use.key, first.role)
            if first.path != use.path and not is_apart and mark not in met:
                met.add(mark)
                yield first, use


def _host(name: str) -> str:
    return _LOOPBACK if name.lower() in ("localhost", "::1") else name.lower()


def _line(device: TcpDevice | SerialDevice) -> Hashable:
    if isinstance(device, SerialDevice):
        return os.path.realpath(device.port)
    return _host(device.host), device.port


def _modules(sites: Sites) -> Iterator[Conflict]:
    lines: list[tuple[Hashable, _Use]] = []
    units: list[tuple[Hashable, _Use]] = []
    for path, site in sites.items():
        for name in dict.fromkeys((site.signal.device, *site.input_devices())):
            device = site.devices[name]
            use = _Use(path, site, f"devices.{name}", "head" if name == site.signal.device else "")
            if isinstance(device, MqttDevice):
                continue
            if device.kind == "modbus_tcp":
                units.append(((_line(device), device.unit_id), use))
            else:
                lines.append((_line(device), use._replace(role="")))
    for first, use in _shared(lines):
        yield Conflict(
            f"{use.clash(first, 'serial line')} A line takes one master, so give each meter its "
            f"own. {_IF_APART}"
        )
    for first, use in _shared(units):
        if "head" in (first.role, use.role):
            yield Conflict(
                f"{use.clash(first, 'module')} It drives lamps, and a second meter would switch "
                f"them or feed their watchdog. Give each its own. {_IF_APART}"
            )


def _inputs(path: Path, site: Site) -> Iterator[tuple[Hashable, _Use]]:
    for name, loop in site.detectors.items():
        device, use = site.devices[loop.device], _Use(path, site, f"detectors.{name}", loop.role)
        if not isinstance(device, MqttDevice):
            yield (_line(device), device.unit_id, loop.channel), use
        elif broker := device.broker(site.mqtt):
            channel = name if loop.channel is None else loop.channel
            yield (_host(broker.host), broker.port, device.topic, channel), use


def _loops(sites: Sites) -> Iterator[Conflict]:
    """One ramp's downstream loops may be the next one's upstream loops."""
    # A copied file shares every loop, and one line says so as well as twelve.
    clashes: dict[tuple[Path, Path, bool], list[tuple[_Use, _Use]]] = defaultdict(list)
    for first, use in _shared(each for site in sites.items() for each in _inputs(*site)):
        is_on_ramp = not {Role(first.role), Role(use.role)} <= set(MAINLINE)
        if is_on_ramp or first.role == use.role:
            clashes[first.path, use.path, is_on_ramp].append((first, use))
    for (*_, is_on_ramp), ((first, use), *others) in clashes.items():
        clash = use.clash(first, "input")
        names = ", ".join(dict.fromkeys(each.key.removeprefix("detectors.") for _, each in others))
        also = f" Likewise {names}." if others else ""
        if is_on_ramp:
            advice = f"A ramp's loop serves one meter. Correct one. {_IF_APART}"
            yield Conflict(f"{clash}{also} {advice}")
        else:
            yield Conflict(f"{clash} Both call it {use.role}.{also} Check that.", is_error=False)


def _journals(sites: Sites) -> Iterator[Conflict]:
    uses = (
        (os.path.realpath(site.journal.path), _Use(path, site, "journal.path"))
        for path, site in sites.items()
        if site.journal.path
    )
    for first, use in _shared(uses):
        yield Conflict(
            f"{use.clash(first, 'file')} Give each its own, or leave it out. {_IF_APART}"
        )


def _ports(sites: Sites) -> Iterator[Conflict]:
    uses = (
        (site.metrics.port, _Use(path, site, "metrics.port", _host(site.metrics.host)))
        for path, site in sites.items()
        if site.metrics
    )
    for first, use in _shared(uses):
        if first.role == use.role or {first.role, use.role}.intersection(_EVERY_ADDRESS):
            yield Conflict(f"{use.clash(first, 'port')} Give each its own. {_IF_APART}")
