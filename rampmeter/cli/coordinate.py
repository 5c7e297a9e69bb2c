"""`rampmeter coordinate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError


def command(
    site_file: Annotated[
        Path,
        typer.Argument(
            metavar="SITE", help="Any one ramp's site file: it names the broker, key and ramps."
        ),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as mqtt.username."),
    ] = None,
) -> None:
    """Plan a corridor's rates by linear programme, away from the roadside."""
    import asyncio

    from controller.site.file import load_site
    from drivers.coordinator import coordinate

    site = load_site(site_file, settings or ())
    if site.coordination.method != "lp":
        raise InputError(
            f'{site_file}: coordination.method = "{site.coordination.method}" needs no '
            'coordinator. Use "lp" at every ramp of the corridor, or run the meters alone.'
        )
    asyncio.run(coordinate(site))
