"""A model's tables as TOML, laid out for a person to edit."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def toml_text(comment: str, tables: Mapping[str, Any]) -> str:
    return (
        f"# {comment}\n{tomlkit.dumps({key: _laid_out(key, each) for key, each in tables.items()})}"
    )


def _laid_out(key: str, value: Any) -> Any:
    """Lanes, devices and detectors one to a line, and flows half an hour to a line."""
    if key in ("devices", "detectors"):
        return {name: _inline(each) for name, each in value.items()}
    if key in ("lanes", "sections") and isinstance(value, list):
        rows = tomlkit.array()
        rows.extend(map(_inline, value))
        return rows.multiline(multiline=True)
    if key == "flows":
        rows = tomlkit.array()
        for first in range(0, len(value), 6):
            rows.add_line(*value[first : first + 6])
        rows.add_line(indent="")
        return rows
    if isinstance(value, dict):
        return {name: _laid_out(name, each) for name, each in value.items()}
    if isinstance(value, list):
        return [_laid_out("", each) for each in value]
    return value


def _inline(keys: Mapping[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(keys)
    return table
