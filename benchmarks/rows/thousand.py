"""1,000 RS-485 sensors: start-up, memory, and the longest stall of a reload.

Each simulated sensor has its own TCP port, and is polled once a second. The bridge runs OPC UA,
Modbus and the status page, with every device's standard map. Start-up is the CPU time of the whole
process until every sensor has been read. Memory is the most that it ever had resident.

A second bridge is reloaded, while one subscriber has a measurement of each device that stays. Only
half of its devices are in the map at first, since a mapped one cannot be removed without a restart.
A C program reads 100 registers every 5 ms, from the SIGHUP until a second after the reload has
ended. The stall is its slowest read. It is wall time, so it needs an idle machine.
"""

import asyncio
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from signal import SIGHUP, SIGTERM
from typing import Any

from benchmarks.bench import OPC_UA, Bench, modbus_section
from benchmarks.figures import Figure, Finding, Goal, Memory
from benchmarks.load.sensors import CountingDistance, on_tcp
from benchmarks.load.subscriber import subscribed
from benchmarks.process import Failed, Process, started
from bridge.sim.bus import Bus

_PER_UNIT = 50
_MEGABYTES = 300
_STALL_MS = 50
_CYCLE_MS = 5


async def measure(bench: Bench) -> list[Finding]:
    count = max(bench.sensors, 10)
    work = f"{count:,} devices"
    async with on_tcp(Bus(CountingDistance()) for _ in range(count)) as ports:
        (cpu, megabytes), (cpu_of_few, _) = await bench.in_turn(
            partial(_start_up, bench, ports), partial(_start_up, bench, ports[: count // 10])
        )
        stalls, peak = await _reloads(bench, ports)
    return [
        Figure(f"{work}: CPU to start", "s", cpu, "ours with a tenth", cpu_of_few, Goal(10)),
        *(
            Figure(f"{work}: longest stall as {what}", "ms", ms, "the limit", _STALL_MS, Goal(1))
            for what, ms in stalls.items()
        ),
        Memory(work, megabytes, _MEGABYTES),
        Memory(f"{work}, with a subscriber and all reloads", peak, _MEGABYTES),
    ]


def _sections(ports: Sequence[str], mapped: int, poll: str = "1s") -> dict[str, Any]:
    keys = {"driver": "rs485_distance", "poll": poll}
    devices = {
        f"d{n}": keys | {"port": port, "options": {"range_mm": [200, 2000]}}
        for n, port in enumerate(ports)
    }
    units: dict[int, Any] = {}
    for n in range(mapped):
        unit, place = divmod(n, _PER_UNIT)
        units.setdefault(unit + 1, {"devices": {}})["devices"][f"d{n}"] = 1000 * place
    return {
        "devices": devices,
        "opcua": OPC_UA,
        "modbus": modbus_section({"units": units}),
        "web": {"listen": "127.0.0.1:0"},
    }


def _group(count: int, factor: int) -> dict[str, Any]:
    """A derived tag for each device. Every fifth is a limit."""
    tags: dict[str, Any] = {f"t{n}": {"value": f"d{n}.distance * {factor}"} for n in range(count)}
    tags |= {f"t{n}": {"limit": f"d{n}.distance", "above": factor} for n in range(0, count, 5)}
    return {"derived": {"group": tags}}


def _edits(ports: Sequence[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    count = len(ports)
    half = count // 2
    yield "nothing changes", _sections(ports, half)
    yield "half are removed", _sections(ports[:half], half)
    yield "they are added and mapped", _sections(ports, count)
    edited = _sections(ports, count, poll="1100ms")
    yield "all are edited", edited
    yield f"a group of {count:,} derived tags is added", edited | _group(count, 2)
    yield "that group is edited", edited | _group(count, 3)


async def _start_up(bench: Bench, ports: Sequence[str]) -> tuple[float, float]:
    async with bench.bridge(**_sections(ports, len(ports))) as bridge:
        await bridge.says("is connected", len(ports))
        return bridge.cpu_seconds(), bridge.peak_megabytes()


async def _reloads(bench: Bench, ports: Sequence[str]) -> tuple[dict[str, float], float]:
    half = len(ports) // 2
    # Beforehand, since the sensors are simulated on this loop, and would all time out meanwhile.
    texts = {what: bench.configure(**sections).read_text() for what, sections in _edits(ports)}
    async with bench.bridge(**_sections(ports, half)) as bridge:
        await bridge.says("is connected", len(ports))
        modbus = await bridge.port("Modbus TCP")
        names = [f"d{n}.distance" for n in range(half)]
        async with subscribed(await bridge.port("OPC UA"), names):
            stalls = {}
            for what, text in texts.items():
                bench.configuration.write_text(text)
                stalls[what] = await _stall(bench, bridge, modbus)
        return stalls, bridge.peak_megabytes()


async def _stall(bench: Bench, bridge: Process, port: int) -> float:
    if "Traceback" in bridge.output:
        raise Failed(bridge.output)
    bridge.output = ""
    async with started("the PLC", await bench.compiled("load/plc_probe.c"), port) as plc:
        await plc.says("reading")
        bridge.signal(SIGHUP)
        if await bridge.says("(not reloaded|reloaded)") != "reloaded":
            raise Failed(bridge.output)
        await asyncio.sleep(min(bench.seconds, 1))
        plc.signal(SIGTERM)
        since_due = [0.0, *map(float, (await plc.result(0)).split()[1:])]
    # The probe counts from when a read was due, which includes the wait for the one before.
    return max(own - max(before - _CYCLE_MS, 0) for before, own in pairwise(since_due))
