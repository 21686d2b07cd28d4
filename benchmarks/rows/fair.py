"""Polls and a PLC's reads beside OPC UA clients that ask for too much.

The bridge polls a DS with `poll: 0ms`, so every delay costs polls. The DS is the C program of the
row `ds`, which here answers after 1 ms, and counts the exchanges. Ten more devices give 1,000
variables that change ten times a second. A C program plays the PLC: it reads 100 registers every
5 ms. Each load gets a new bridge, and its polls are compared with the mean of those just before and
after it.

- History: 50 sessions, each a client of its own, keep one read of the DS's distance in flight.
  It has over 1,000 values by then.
- Items: one session creates 100,000 items, 1,000 to a request, and takes their notifications. They
  are spread over the 1,000 variables and the DS's distance, with sampling interval 0 and queues of
  10. That asks for over a million notifications a second. Creating and deleting are measured too.
- Frozen: one session has 100 subscriptions of 100 items with queues of 10,000, and stops reading.
  The measurement goes on until the bridge has had to end one of them. All the while, a healthy
  subscriber has the 1,000 variables, and must get each of their values.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from statistics import mean

from benchmarks.bench import OPC_UA, Bench, listener, modbus_section
from benchmarks.counters.driver import COUNT
from benchmarks.counters.sim import CountersSimulator
from benchmarks.figures import Figure, Finding, Goal
from benchmarks.load.greedy import frozen, reading_history
from benchmarks.load.sensors import on_tcp
from benchmarks.load.subscriber import subscribed
from benchmarks.process import Failed, Process, started
from benchmarks.rows.ds import reply_table
from bridge.sim.bus import Bus

ITEMS = 100_000
_DEVICES = [f"d{n}" for n in range(10)]
_NAMES = [f"{device}.v{n}" for device in _DEVICES for n in range(COUNT)]
_DISTANCE = "crane.distance"
_ANSWER_MICROSECONDS = 1000
_EXCHANGES_PER_POLL = 7
"""Six, and a margin for the slow tags."""
_EXCHANGES_TO_CONNECT = 200
_HISTORIANS = 50
_FROZEN_SUBSCRIPTIONS = 100
_LONGEST_READ_MS = 20


@dataclass
class _Phase:
    work: str
    exchanges_per_second: float = 0
    read_ms: float = 0
    """The 99th percentile."""


@dataclass
class _Cell:
    """The bridge, its DS and its PLC."""

    bench: Bench
    bridge: Process
    sensor: Process
    plc: Path
    port: int
    phases: list[_Phase]

    @asynccontextmanager
    async def measuring(self, work: str) -> AsyncIterator[None]:
        phase = _Phase(work)
        async with started("the PLC", self.plc, await self.bridge.port("Modbus TCP")) as plc:
            await plc.says("reading")
            began, first = await self.count()
            async with self.bench.profiled(self.bridge, f"fair-{work}".replace(" ", "-")):
                yield
            ended, last = await self.count()
        reads = sorted(map(float, (await plc.result(0)).splitlines()[1:]))
        phase.exchanges_per_second = (last - first) / (ended - began)
        phase.read_ms = reads[int(0.99 * len(reads))]
        self.phases.append(phase)

    async def measure(self, work: str) -> None:
        async with self.measuring(work):
            await asyncio.sleep(self.bench.seconds)

    async def count(self) -> tuple[float, float]:
        """The DS's next report: its clock, and all exchanges so far."""
        self.sensor.output = ""
        clock, count = (await self.sensor.says(r"(\S+ \d+)\n")).split()
        return float(clock), float(count)


async def measure(bench: Bench) -> list[Finding]:
    findings = await _beside(bench, _history, history={"tags": [_DISTANCE]})
    return findings + await _beside(bench, _items) + await _beside(bench, _frozen)


async def _beside(
    bench: Bench, load: Callable[[_Cell], Awaitable[list[Finding]]], **opcua: object
) -> list[Finding]:
    async with _cell(bench, OPC_UA | opcua) as cell:
        await asyncio.sleep(bench.warm_up)
        await cell.measure("before")
        findings = await load(cell)
        await asyncio.sleep(bench.warm_up)
        await cell.measure("after")
    before, *loaded, after = cell.phases
    unloaded = mean(phase.exchanges_per_second for phase in (before, after))
    return [figure for phase in loaded for figure in _figures(phase, unloaded)] + findings


def _figures(phase: _Phase, unloaded: float) -> list[Finding]:
    polls = f"DS exchanges beside {phase.work}"
    reads = f"A PLC's reads beside {phase.work}, 99th percentile"
    nearly_all = Goal(0.9, at_least=True)
    return [
        Figure(polls, "/s", phase.exchanges_per_second, "ours unloaded", unloaded, nearly_all),
        Figure(reads, "ms", phase.read_ms, "the limit", _LONGEST_READ_MS, Goal(1)),
    ]


@asynccontextmanager
async def _cell(bench: Bench, opcua: object) -> AsyncIterator[_Cell]:
    responder = await bench.compiled("load/ds_responder.c")
    plc = await bench.compiled("load/plc_probe.c")
    table = bench.folder / "ds-replies"
    table.write_bytes(reply_table())
    modbus = modbus_section({"units": {1: {"devices": {"crane": 0}}}})
    with listener() as ds:
        command = (responder, ds.fileno(), table, 0, 0, _ANSWER_MICROSECONDS)
        async with (
            started("the DS", *command, pass_fds=[ds.fileno()]) as sensor,
            on_tcp(Bus(CountersSimulator()) for _ in _DEVICES) as ports,
        ):
            devices = {
                name: {"driver": "counters", "port": port}
                for name, port in zip(_DEVICES, ports, strict=True)
            }
            address = f"tcp://127.0.0.1:{ds.getsockname()[1]}"
            devices["crane"] = {"driver": "dadisick_ds", "port": address, "poll": "0ms"}
            async with bench.bridge(devices, opcua=opcua, modbus=modbus) as bridge:
                await bridge.says("is connected", len(devices))
                yield _Cell(bench, bridge, sensor, plc, await bridge.port("OPC UA"), [])


async def _history(cell: _Cell) -> list[Finding]:
    values = max(cell.bench.items // 100, 10)
    while (await cell.count())[1] < _EXCHANGES_PER_POLL * values + _EXCHANGES_TO_CONNECT:
        pass
    async with (
        reading_history(cell.port, _DISTANCE, _HISTORIANS, values) as answered,
        cell.measuring(f"{_HISTORIANS} history reads"),
    ):
        await asyncio.sleep(cell.bench.seconds)
        # Polls are easily kept up by a server that answers nobody.
        await asyncio.wait_for(answered.wait(), 60)
    return []


async def _items(cell: _Cell) -> list[Finding]:
    count = cell.bench.items
    names = list(islice(cycle([_DISTANCE, *_NAMES]), count))
    async with subscribed(cell.port, []) as greedy:
        async with cell.measuring(f"the creation of {count:,} items"):
            await greedy.monitor(names, queue=10, per_request=1000)
        async with cell.measuring(f"{count:,} items"):
            await asyncio.sleep(cell.bench.seconds)
            await greedy.next_message()
    await cell.measure(f"the deletion of {count:,} items")
    return []


async def _frozen(cell: _Cell) -> list[Finding]:
    latest: dict[int, float] = {}
    lost = 0.0

    def check(item: int, value: float) -> None:
        """Each poll adds 1 to each counter."""
        nonlocal lost
        lost += abs(value - latest.get(item, value - 1) - 1)
        latest[item] = value

    names = cycle(_NAMES)
    each = max(cell.bench.items // 1000, 1)
    groups = [list(islice(names, each)) for _ in range(_FROZEN_SUBSCRIPTIONS)]
    async with subscribed(cell.port, _NAMES) as healthy:
        healthy.on_value = check
        async with frozen(cell.port, groups), cell.measuring("a frozen client"):
            if cell.bench.items >= ITEMS:  # fewer would take too long to fill the memory
                await cell.bridge.says("ended subscription")
            await asyncio.sleep(cell.bench.seconds)
            await healthy.next_message()
    if len(latest) < len(_NAMES):
        raise Failed("the healthy subscriber did not get all of its variables")
    work = "Values to a healthy subscriber beside a frozen client"
    all_of_them = Goal(1, at_least=True)
    return [
        Figure(work, "values", healthy.count, "those polled", healthy.count + lost, all_of_them)
    ]
