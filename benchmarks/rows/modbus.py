"""Modbus reads of 100 registers, on 1 and on 8 connections, while sensors are polled.

The bridge polls five of the demo's simulated sensors at their default rates, over TCP, and serves
mappings/cell.yaml. A C client keeps one read in flight on each connection: function 4, registers 0
to 99 of the DS's standard map, which hold live values, an age and a heartbeat. It checks the head
and the length of each reply. The peer is a single-threaded C server on libmodbus with constant
registers. The bridge and its sensors keep running during the peer's turn. The measuring
begins once the bridge has had time to read the sensors' settings, which it does without a pause.
"""

import asyncio
from functools import partial

from benchmarks.bench import Bench, modbus_section
from benchmarks.figures import Figure, Finding, Goal
from benchmarks.load.sensors import on_tcp
from benchmarks.process import Process, started
from bridge.drivers.registry import MAP_FOLDER, find_plugin
from bridge.operations.demo import DEVICES
from bridge.operations.simulation import make_bus

GOAL = Goal(0.95, 1.1, at_least=True)
_DS_UNIT = 2
_TIME_TO_SETTLE = 4


async def measure(bench: Bench) -> list[Finding]:
    program = await bench.compiled("peers/modbus_server.c", "-lmodbus")
    buses = [make_bus(find_plugin(str(keys["driver"])), []) for keys in DEVICES.values()]
    section = modbus_section(str(MAP_FOLDER / "cell.yaml"))
    async with on_tcp(buses) as ports, started("libmodbus", program) as peer:
        devices = {n: DEVICES[n] | {"port": port} for n, port in zip(DEVICES, ports, strict=True)}
        async with bench.bridge(devices, modbus=section) as bridge:
            await bridge.says("is connected", len(devices))
            await asyncio.sleep(min(4 * bench.seconds, _TIME_TO_SETTLE))
            return [await _compare(bench, bridge, peer, count) for count in (1, 8)]


async def _compare(bench: Bench, bridge: Process, peer: Process, connections: int) -> Figure:
    rate = partial(_reads_per_second, bench, connections)
    ours, theirs = await bench.in_turn(partial(rate, bridge), partial(rate, peer))
    work = f"Modbus reads of 100 registers, {connections} connection{'s' * (connections > 1)}"
    return Figure(work, "/s", ours, "C server on libmodbus", theirs, GOAL)


async def _reads_per_second(bench: Bench, connections: int, server: Process) -> float:
    program = await bench.compiled("load/modbus_client.c")
    arguments = (await server.port("Modbus TCP"), _DS_UNIT, connections)
    async with (
        bench.profiled(server, f"modbus-{connections}"),
        started("the client", program, *arguments, bench.warm_up / 2, bench.seconds) as client,
    ):
        return float(await client.result(bench.seconds))
