"""`rampmeter coordinate`."""

import asyncio
import contextlib
import signal
from collections.abc import Awaitable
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
    """Plan a corridor's rates 15 minutes ahead, away from the roadside.

    Run one for each corridor whose coordination.method is "lp".
    When it stops, the meters go on under local control.
    """
    from controller.site.file import load_site
    from drivers.mqtt.coordinator import coordinate
    from rampmeter.roadside.logs import service_log

    site = load_site(site_file, settings or ())
    if site.coordination.method != "lp":
        raise InputError(
            f'{site_file}: coordination.method = "{site.coordination.method}" needs no '
            'coordinator. Use "lp" at every ramp of the corridor, or run the meters alone.'
        )
    with service_log("info"):
        asyncio.run(_until_stopped(coordinate(site)))


async def _until_stopped(job: Awaitable[None]) -> None:
    task = asyncio.ensure_future(job)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await task
