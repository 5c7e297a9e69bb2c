"""The demo from start to end."""

import asyncio
import functools
import secrets
import signal
import tempfile
from pathlib import Path
from urllib.parse import quote

from rich.console import Console as Screen

from controller.laws import NO_LAW
from drivers.broker import ROOT_TOPIC
from drivers.commands.sender import send_command
from drivers.credentials import read_key
from rampmeter.console.desk import Desk
from rampmeter.console.server import Address, Console
from rampmeter.demo import view
from rampmeter.demo.controls import Controls
from rampmeter.demo.pace import Pace
from rampmeter.demo.peak import KEY_FILE, Peak, end_tasks, open_peak
from rampmeter.demo.programme import Programme
from rampmeter.demo.summary import Summary, print_summary
from simulator.broker import EmbeddedBroker
from simulator.closed_loop import MAX_SEED

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Show:
    def __init__(self, programme: Programme, screen: Screen, deadline_s: float) -> None:
        self.summary: Summary | None = None
        """Of the last peak that came to its end."""
        self._programme, self._screen = programme, screen
        self._pace = Pace(deadline_s)
        self._controls = Controls(programme.scenario, self._pace)

    async def run(self, seed: int, port: int) -> None:
        """Until the peak is over or, if the demo is kept, until a signal comes."""
        stopped = asyncio.Event()
        for number in _STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stopped.set)
        with tempfile.TemporaryDirectory(prefix="rampmeter-") as name, EmbeddedBroker() as broker:
            folder = Path(name)
            async with self._console(broker, folder).serving(Address(port=port)) as url:
                self._introduce(url, broker)
                jobs = (self._peaks(seed, broker, folder), stopped.wait())
                tasks = [asyncio.create_task(job) for job in jobs]
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                await end_tasks(tasks)
        if stopped.is_set():
            self._screen.print("Stopped.")
        else:
            done.pop().result()

    def _console(self, broker: EmbeddedBroker, folder: Path) -> Console:
        (folder / KEY_FILE).write_text(secrets.token_hex(32))
        send = functools.partial(send_command, broker.settings, read_key(folder / KEY_FILE))
        return Console(broker.settings, Desk(send, guest="visitor"), self._controls, wall_s=None)

    def _introduce(self, url: str, broker: EmbeddedBroker) -> None:
        scenario, screen = self._programme.scenario, self._screen
        only, *others = scenario.sites.values()
        page = url if others else f"{url}#/meter/{quote(only.site.id)}"
        topics = f"mosquitto_sub -h {broker.host} -p {broker.port} -t '{ROOT_TOPIC}/#' -v"
        ending = "It ends within 90 s. To take your time, add --keep."
        title = f"{scenario.name}: {scenario.description}".rstrip(": ")
        screen.print(title, style="bold", soft_wrap=not screen.is_terminal)
        screen.print("The real roadside service meters simulated traffic, over real sockets.\n")
        screen.print(f"  Console  {page}", style="bold")
        screen.print(f"  Topics   {topics}\n")
        screen.print("In the console you can give commands and break things.")
        screen.print("Ctrl-C ends it.\n" if self._pace.is_kept else f"{ending}\n")

    async def _peaks(self, seed: int, broker: EmbeddedBroker, folder: Path) -> None:
        while True:
            self.summary = await self._peak(seed, broker, folder)
            print_summary(self._screen, self._programme, self.summary)
            if not self._pace.is_kept:
                return
            seed = (seed + 1) % MAX_SEED
            if not broker.is_running:
                await asyncio.to_thread(broker.start)

    async def _peak(self, seed: int, broker: EmbeddedBroker, folder: Path) -> Summary:
        programme = self._programme
        first = "" if self.summary else " A first run also compiles the traffic model."
        with view.waiting(self._screen, f"Running this traffic with no meter.{first}"):
            unmetered = await programme.simulate(NO_LAW, seed)
        length_s = max(unmetered["simulated_s"], 1)
        # In case this computer cannot get through the peak on sockets before the deadline.
        stand_in = asyncio.create_task(programme.simulate(programme.law, seed))
        try:
            async with open_peak(programme.scenario, seed, broker, folder, length_s) as peak:
                await self._watch(peak)
                if peak.cabinet.road.finished:
                    return Summary(seed, unmetered, peak.figures(), 1, peak.was_disturbed)
                live_share = min(peak.progress, 0.99)
            return Summary(seed, unmetered, await stand_in, live_share, peak.was_disturbed)
        finally:
            await end_tasks([stand_in])

    async def _watch(self, peak: Peak) -> None:
        async def accompany() -> None:
            async with asyncio.TaskGroup() as group:
                viewing = group.create_task(view.show(self._screen, peak, self._pace))
                await self._pace.govern(peak)
                viewing.cancel()

        self._controls.peak = peak
        try:
            await peak.run(until=accompany())
        finally:
            self._controls.peak = None
