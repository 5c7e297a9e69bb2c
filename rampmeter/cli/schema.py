"""`rampmeter schema`."""

from pathlib import Path
from typing import Annotated

import typer

from rampmeter.cli.output import out


def command(
    name: Annotated[
        str | None,
        typer.Argument(help="site, scenario, or a payload such as state. Leave it out for a list."),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Write NAME.json there; all, if none is named."),
    ] = None,
) -> None:
    """Print the JSON Schema of the site file, the scenario file or an MQTT payload."""
    from rampmeter.schemas import schema_names, schema_text, write_schemas

    if folder is not None:
        for path in write_schemas(folder, [name] if name else schema_names()):
            out.print(str(path))
    elif name:
        print(schema_text(name), end="")
    else:
        out.print("\n".join(schema_names()))
