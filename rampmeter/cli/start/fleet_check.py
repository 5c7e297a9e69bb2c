"""`rampmeter check` on several files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.site.extending import read_layers
from controller.site.file import Site, load_site
from controller.site.fleet import conflicts_between
from drivers.mqtt.credentials import Key
from drivers.reporter import check_secrets
from rampmeter.cli.start.scenario_check import is_scenario, scenario_facts

Facts = dict[str, Any]


def check_fleet(
    paths: Sequence[Path], settings: Sequence[str], facts_of: Callable[[Site], Facts]
) -> Facts:
    """Each file's facts or errors, and the conflicts between those that load."""
    paths = list({path.resolve(): path for path in paths}.values())
    bases = _bases_among(paths)
    files: list[Facts] = []
    sites: dict[Path, Site] = {}
    keys: dict[Path, Key | None] = {}
    for path in paths:
        try:
            if is_scenario(path):
                facts: Facts = {"ok": True, **scenario_facts(path, settings)}
            elif path in bases:
                facts = {"ok": True, "base": True}
            else:
                sites[path] = site = load_site(path, settings)
                keys[path] = _corridor_key(path, site)
                facts = facts_of(site)
        except InputError as error:
            facts = {"ok": False, "errors": str(error).splitlines()}
        files.append({"file": str(path), **facts})
    conflicts = conflicts_between(sites)
    errors = [
        *(line for facts in files for line in facts.get("errors", ())),
        *(conflict.text for conflict in conflicts if conflict.is_error),
        *_key_mistakes(sites, keys),
    ]
    return {
        "ok": not errors and all(facts["ok"] for facts in files),
        "files": files,
        "errors": errors,
        "warnings": [conflict.text for conflict in conflicts if not conflict.is_error],
    }


def _bases_among(paths: Sequence[Path]) -> set[Path]:
    """A file that another extends and that has no site id is checked only as part of the others."""
    extended: set[Path] = set()
    nameless = []
    for path in paths:
        try:
            layers = read_layers(path)
        except InputError:
            continue  # loading it says why
        extended.update(base.resolve() for base in layers.bases)
        if not (isinstance(identity := layers.tables.get("site"), dict) and "id" in identity):
            nameless.append(path)
    return {path for path in nameless if path.resolve() in extended}


def _corridor_key(path: Path, site: Site) -> Key | None:
    try:
        return check_secrets(site).corridor
    except InputError as error:
        lines = (f"{path}: {line}" for line in str(error).splitlines())
        raise InputError("\n".join(lines)) from None


def _key_mistakes(sites: Mapping[Path, Site], keys: Mapping[Path, Key | None]) -> Iterator[str]:
    first: dict[tuple[str, ...], Path] = {}
    for path, key in keys.items():
        if key and keys[other := first.setdefault(sites[path].coordination.ramps, path)] != key:
            yield (
                f"{path}: coordination.key_file holds another key than that of {other}, in the "
                "same corridor. Copy one key to both."
            )


def fleet_lines(found: Facts) -> Iterator[str]:
    for facts in found["files"]:
        if facts.get("base"):
            yield f"{facts['file']} is a base of the others."
        elif "errors" in facts:
            yield f"{facts['file']} is not valid."
        elif "scenario" in facts:
            yield f"{facts['file']} is a valid scenario."
            yield from (f"  Warning: {warning}" for warning in facts["warnings"])
        else:
            yield (
                f"{facts['file']} is valid: site {facts['site']}, {facts['law']}, "
                f"settings {facts['settings_hash']}."
            )
            yield from (f"  Warning: {warning}" for warning in facts["warnings"])
            for name, finding in facts.get("probe", {}).items():
                yield from (f"  {name}: {problem}" for problem in finding["problems"])
    if not found["errors"]:
        yield "No file conflicts with another."
