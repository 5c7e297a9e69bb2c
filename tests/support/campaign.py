"""Random faults, commands, freezes and kills against the real service, in virtual time.

An episode runs either over real sockets through the Modbus drivers, or, several times faster,
with ports that reach into the same emulated modules.
"""

import asyncio
import contextlib
import random
from collections import Counter
from dataclasses import dataclass, field

from controller.errors import InputError
from controller.ports import DeviceError
from controller.service import Service
from rampmeter.roadside import Roadside
from simulator.faults import FaultKind
from support.bench import Bench, Notebook, one_line
from support.sites import FULL_CYCLE, TWO_LANES, TWO_SECTIONS, loop

HEADS = ((), (), TWO_LANES, TWO_SECTIONS, FULL_CYCLE)
STOP_LINE = (loop("call", "demand", 7), loop("past", "passage", 8), "signal.max_green_s=2")
LINES = ((), one_line("modbus_tcp"), one_line("modbus_rtu_over_tcp"))
MEAN_GAP_S = 45
WATCHDOG_S = 2.0
TIMEOUT_S = 0.5
RECOVERY_S = 120
SHORTEST_FAULT_S = 0.5


async def answer_of(module):
    manner = module.manner()
    if manner.is_silent or manner.is_rebooting or manner.is_garbled or manner.delay_s > TIMEOUT_S:
        await asyncio.sleep(TIMEOUT_S)
        raise DeviceError("It does not answer.")
    if manner.delay_s:
        await asyncio.sleep(manner.delay_s)
    return module


class DirectCard:
    poll_s = 5.0

    def __init__(self, module):
        self._module = module

    async def read(self, channels):
        return (await answer_of(self._module)).reading


class DirectHead:
    watchdog_s, settle_s = WATCHDOG_S, 0.2

    def __init__(self, module):
        self._module = module

    async def arm(self):
        await self.show(frozenset())
        self._module.write_registers(0, [round(1000 * WATCHDOG_S)])

    async def is_armed(self):
        return bool((await answer_of(self._module)).watchdog_ms)

    async def show(self, coils):
        (await answer_of(self._module)).write_coils(0, [coil in coils for coil in range(8)])

    async def switched(self):
        return (await answer_of(self._module)).coils

    async def lit(self):
        return (await answer_of(self._module)).lit

    def expect_change(self, in_s):
        pass


def inject_random_fault(bench, dice, longest_s):
    """Returns its kind and how long it lasts."""
    kind = dice.choice(list(FaultKind))
    keys = {"delay_s": dice.uniform(0.05, 3)}
    if kind is FaultKind.LOOP_MISCOUNT:
        keys["miscount_pct"] = dice.uniform(-50, 50)
    if kind.part == "loop":
        keys["loop"] = dice.choice(list(bench.site.detectors))
    elif kind.part == "lamp":
        keys["lamp"] = dice.choice(["red", "yellow", "green", "beacon"])
        keys["lane"] = dice.randint(1, len(bench.site.signal.lanes))
    most_s = min(longest_s, 30) if kind.part in ("head", "lamp") else longest_s
    lasts_s = SHORTEST_FAULT_S * (most_s / SHORTEST_FAULT_S) ** dice.random()
    try:
        bench.inject(kind, lasts_s, **keys)
    except InputError:  # this site has no such lamp, or no neighbouring loop
        return None, 0
    return kind, lasts_s


def change_traffic(bench, dice):
    for prefix in ("up", "down", "queue", "past"):
        bench.road.set(prefix, dice.choice([5, 12, 17, 22, 35, 60]), dice.uniform(200, 2000))
    bench.road.present = {"call"} if dice.random() < 0.7 else set()


@dataclass
class Tally:
    events: Counter = field(default_factory=Counter)
    lamp_changes: int = 0
    drops_to_dark: int = 0
    """Each one during a fault of the head or a lamp, a freeze or a kill."""
    reds_held: int = 0
    """Reds that ran past max_red_s while no write could be made, and ended before the watchdog."""
    violations: list = field(default_factory=list)


class Episode:
    def __init__(self, folder, seed, over_sockets, tally):
        self._dice = dice = random.Random(seed)
        self._seed, self._over_sockets, self._tally = seed, over_sockets, tally
        settings = [*dice.choice(HEADS), *dice.choice(LINES)]
        has_stop_line = dice.random() < 0.05 and "signal.release=full_cycle" not in settings
        settings += STOP_LINE if has_stop_line else ()
        settings += ["control.max_rate_vph=750", "queue.override_rate_vph=750"] * has_stop_line
        settings += [f"control.law={dice.choice(['alinea', 'demand_capacity'])}"]
        settings += [f"control.activation={dice.choice(['always', 'always', 'traffic'])}"]
        step_s = 1 if has_stop_line else 5
        self.bench = Bench(folder, *settings, step_s=step_s, tolerance_s=0.001)
        self._wall_offset_s = 1_767_614_400.0
        self.bench.clock.wall_s = lambda: self._wall_offset_s + self.bench.now_s
        self._upsets = []
        self._office = Notebook()

    async def run(self, duration_s):
        bench, dice = self.bench, self._dice
        doings = [self._fault] * 8 + [self._traffic] * 3 + [self._command] * 4
        doings += [self._freeze, self._kill, self._step_clock]
        async with bench:
            self._start()
            while (left_s := duration_s - RECOVERY_S - bench.now_s) > 0:
                await asyncio.sleep(min(dice.expovariate(1 / MEAN_GAP_S), left_s))
                await dice.choice(doings)()
            await self._recover()
            self._judge()

    def _start(self):
        bench, self._office = self.bench, Notebook(self._office.memory)
        if self._over_sockets:
            runner = Roadside(bench.site, bench.clock, office=self._office)
            bench.service = runner.service
        else:
            cards = {"card": DirectCard(bench.cabinet.ramps[0].cards["card"])}
            head = DirectHead(bench.head)
            runner = bench.service = Service(bench.site, bench.clock, head, cards, self._office)
        self._running = asyncio.create_task(runner.run())

    def _upset(self, name, lasts_s):
        self._tally.events[name] += 1
        self._upsets.append((name, self.bench.now_s, self.bench.now_s + lasts_s + WATCHDOG_S))

    async def _fault(self):
        kind, lasts_s = inject_random_fault(self.bench, self._dice, longest_s=600)
        if kind and kind.part in ("head", "lamp"):
            self._upset(kind.value, lasts_s)
        elif kind:
            self._tally.events[kind.value] += 1

    async def _traffic(self):
        change_traffic(self.bench, self._dice)

    async def _command(self):
        self._tally.events["command"] += 1
        action = self._dice.choice(["dark", "rest_in_green", "fixed_rate", "resume", "resume"])
        rate = {"rate_vph": self._dice.uniform(480, 750)} if action == "fixed_rate" else {}
        self.bench.command("clear_latch")
        self.bench.command(action, **rate)

    async def _freeze(self):
        self._upset("freeze", lasts_s := self._dice.uniform(0.05, 4))
        asyncio.get_running_loop().stall(lasts_s)

    async def _kill(self):
        self._upset("kill", lasts_s := self._dice.uniform(0.6, 6))
        self.bench.inject("head_silent", TIMEOUT_S)  # so that it has no last word
        self._running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._running
        await asyncio.sleep(lasts_s - TIMEOUT_S)
        self._start()

    async def _step_clock(self):
        self._tally.events["clock_step"] += 1
        self._wall_offset_s += self._dice.uniform(-7200, 7200)

    async def _recover(self):
        """With every fault mended, it must meter again, and then shut down."""
        bench = self.bench
        await asyncio.sleep(SHORTEST_FAULT_S)
        bench.cabinet.mend()
        await asyncio.sleep(5)
        bench.command("clear_latch")
        bench.command("resume")
        bench.command("fixed_rate", rate_vph=600)
        await asyncio.sleep(RECOVERY_S - 5)
        if bench.service.state.mode != "metering":
            self._violate(f"it did not recover: {bench.service.state.why}")
        bench.service.shut_down()
        await asyncio.wait_for(self._running, RECOVERY_S)
        if bench.head.coils:
            self._violate("it did not end dark")

    def _violate(self, what):
        self._tally.violations.append(f"seed {self._seed}: {what}")

    def _judge(self):
        witness, tally = self.bench.witness, self._tally

        def is_upset(time_s, by=""):
            spells = (spell for name, *spell in self._upsets if name.startswith(by))
            return any(from_s <= time_s <= to_s for from_s, to_s in spells)

        tally.lamp_changes += witness.count
        tally.drops_to_dark += len(witness.drops_s)
        for time_s in witness.drops_s:
            if not is_upset(time_s):
                self._violate(f"it dropped to dark with no cause at {time_s:.2f} s")
        for violation in witness.finish(self.bench.now_s):
            if violation.rule == "max_red_s" and is_upset(violation.time_s, ("head", "freeze")):
                tally.reds_held += 1
            else:
                self._violate(violation)
