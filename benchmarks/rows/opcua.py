"""Server CPU per OPC UA notification, with 1,000 variables that each change ten times a second.

The bridge polls ten simulated devices of 100 doubles every 100 ms, through a driver, so the polling
is part of its cost. The peer, node-opcua, sets its variables from a timer. Both have the same
subscriber: no security, publishing every 100 ms, sampling interval 0, queues of 10, both
timestamps. Sampling interval 0 is the cheaper for node-opcua: 100 ms more than doubles its cost. A
server that revises any of these fails the row. The cost is the user and system time of the whole
server process, divided by the Good notifications that arrived meanwhile. The first subscriber runs
for twice the time of a measurement before it counts, so that Node.js has compiled its hot code.

Then four more sessions subscribe to the bridge alike. The cost is now that of bringing one change
to all five: the CPU time divided by a fifth of the notifications.
"""

import asyncio
import os
from contextlib import AsyncExitStack
from functools import partial
from math import ceil

from benchmarks.bench import HERE, NODE_MODULES, OPC_UA, Bench, listener
from benchmarks.counters.driver import COUNT
from benchmarks.counters.sim import CountersSimulator
from benchmarks.figures import Figure, Finding, Goal
from benchmarks.load.sensors import on_tcp
from benchmarks.load.subscriber import Subscriber, subscribed
from benchmarks.process import Failed, Process, started
from bridge.sim.bus import Bus

_PATIENCE = 30
_DEVICES = [f"d{n}" for n in range(10)]
_NAMES = [f"{device}.v{n}" for device in _DEVICES for n in range(COUNT)]


async def measure(bench: Bench) -> list[Finding]:
    ours, theirs = await bench.in_turn(partial(_ours, bench), partial(_peer, bench))
    (one, five), (peer,) = ours, theirs
    work = "Server CPU per OPC UA notification, 1,000 changing variables"
    return [
        Figure(work, "µs", one, "node-opcua", peer, Goal(1.0, 0.5)),
        Figure("The same, to five subscribers", "µs", five, "ours with one", one, Goal(3, 2)),
    ]


async def _ours(bench: Bench) -> list[float]:
    async with on_tcp(Bus(CountersSimulator()) for _ in _DEVICES) as ports:
        devices = {
            name: {"driver": "counters", "port": port}
            for name, port in zip(_DEVICES, ports, strict=True)
        }
        async with bench.bridge(devices, opcua=OPC_UA) as bridge:
            return await _costs(bench, bridge, (1, 5))


async def _peer(bench: Bench) -> list[float]:
    with listener() as free:
        port = free.getsockname()[1]
    command = ("node", HERE / "peers" / "opcua_server.js", port, bench.folder / "node-pki")
    environment = os.environ | {"NODE_PATH": str(NODE_MODULES)}
    async with started("node-opcua", *command, env=environment) as server:
        return await _costs(bench, server, (1,))


async def _costs(bench: Bench, server: Process, counts: tuple[int, ...]) -> list[float]:
    port = await server.port("OPC UA")
    costs: list[float] = []
    subscribers: list[Subscriber] = []
    async with AsyncExitStack() as stack:
        for count in counts:
            while len(subscribers) < count:
                subscribers.append(await stack.enter_async_context(subscribed(port, _NAMES)))
            await asyncio.sleep(bench.warm_up if costs else 2 * bench.seconds)
            async with bench.profiled(server, f"opcua-{count}"):
                costs.append(await _cost(bench, server, subscribers))
    return costs


async def _cost(bench: Bench, server: Process, subscribers: list[Subscriber]) -> float:
    """Microseconds for one change to reach every subscriber."""
    began = server.cpu_seconds()
    for subscriber in subscribers:
        subscriber.count = 0
    # On a busy machine, a very short measurement may pass without any.
    for _ in range(ceil(_PATIENCE / bench.seconds)):
        await asyncio.sleep(bench.seconds)
        if arrived := sum(subscriber.count for subscriber in subscribers):
            break
    else:
        raise Failed(f"no notification came from {server.name}")
    return (server.cpu_seconds() - began) * 1e6 / (arrived / len(subscribers))
