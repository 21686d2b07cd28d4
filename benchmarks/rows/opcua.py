"""Server CPU per OPC UA notification, with 1,000 variables that each change ten times a second.

The bridge polls ten simulated devices of 100 doubles every 100 ms, through a driver, so the polling
is part of its cost. The peers set their variables from a timer: node-opcua in JavaScript, and
open62541 through its Python binding. The binding is part of that peer's cost, so a server written
in C alone would take less.

All have the same subscriber: no security, publishing every 100 ms, sampling interval 0, queues of
10, both timestamps. Sampling interval 0 is the cheaper for node-opcua: 100 ms more than doubles its
cost. A server that revises any of these fails the row. The cost is the user and system time of the
whole server process, divided by the Good notifications that arrived meanwhile. The first subscriber
runs for twice the time of a measurement before it counts, so that Node.js has compiled its hot
code.

Then a subscriber that signs and encrypts with Basic256Sha256 takes its place. At last five sessions
without security subscribe to the bridge alike. The cost is now that of bringing one change to all
five: the CPU time divided by a fifth of the notifications.
"""

import asyncio
import os
import shutil
from contextlib import AsyncExitStack
from functools import partial
from math import ceil
from pathlib import Path

from benchmarks.bench import HERE, NODE_MODULES, OPC_UA, OPEN62541, Bench
from benchmarks.counters.driver import COUNT
from benchmarks.counters.sim import CountersSimulator
from benchmarks.figures import Figure, Finding, Goal
from benchmarks.load.sensors import on_tcp
from benchmarks.load.subscriber import Subscriber, make_identity, subscribed
from benchmarks.ports import free_port
from benchmarks.process import Failed, Process, started
from bridge.sim.bus import Bus

_PATIENCE = 30
_DEVICES = [f"d{n}" for n in range(10)]
_NAMES = [f"{device}.v{n}" for device in _DEVICES for n in range(COUNT)]
_NODE = "node-opcua"


async def measure(bench: Bench) -> list[Finding]:
    identity = make_identity(bench.folder / "subscriber")
    ours, theirs = await bench.in_turn(
        partial(_ours, bench, identity), partial(_node_opcua, bench, identity)
    )
    (one, encrypted, five), (node, node_encrypted) = ours, theirs
    in_c = await _open62541(bench)
    work = "Server CPU per OPC UA notification, 1,000 changing variables"
    return [
        Figure(work, "µs", one, _NODE, node, Goal(0.5, 0.3)),
        Figure("The same, beside C", "µs", one, "open62541, set from Python", in_c, Goal(None, 3)),
        Figure("The same, encrypted", "µs", encrypted, _NODE, node_encrypted, Goal(0.7, 0.5)),
        Figure("The same, to five subscribers", "µs", five, "ours with one", one, Goal(1.5, 1.2)),
    ]


async def _ours(bench: Bench, identity: Path) -> list[float]:
    trusted = bench.folder / "certs" / "trusted"
    trusted.mkdir(parents=True, exist_ok=True)
    shutil.copy(identity / "certificate.der", trusted)
    section = OPC_UA | {"security": ["none", "sign_and_encrypt"]}
    async with on_tcp(Bus(CountersSimulator()) for _ in _DEVICES) as ports:
        devices = {
            name: {"driver": "counters", "port": port}
            for name, port in zip(_DEVICES, ports, strict=True)
        }
        async with bench.bridge(devices, opcua=section) as bridge:
            return [
                await _cost(bench, bridge, 2 * bench.seconds),
                await _cost(bench, bridge, bench.warm_up, identity=identity),
                await _cost(bench, bridge, bench.warm_up, sessions=5),
            ]


async def _node_opcua(bench: Bench, identity: Path) -> list[float]:
    command = ("node", HERE / "peers" / "opcua_server.js", free_port(), bench.folder / "node-pki")
    environment = os.environ | {"NODE_PATH": str(NODE_MODULES)}
    async with started(_NODE, *command, env=environment) as server:
        return [
            await _cost(bench, server, 2 * bench.seconds),
            await _cost(bench, server, bench.seconds, identity=identity),
        ]


async def _open62541(bench: Bench) -> float:
    command = (OPEN62541, "-I", HERE / "peers" / "open62541_server.py", free_port())
    async with started("open62541", *command) as server:
        return await _cost(bench, server, bench.warm_up, namespace=1)


async def _cost(
    bench: Bench,
    server: Process,
    warm_up: float,
    sessions: int = 1,
    identity: Path | None = None,
    namespace: int = 2,
) -> float:
    port = await server.port("OPC UA")
    subscribe = partial(subscribed, port, _NAMES, identity=identity, namespace=namespace)
    async with AsyncExitStack() as stack:
        subscribers = [await stack.enter_async_context(subscribe()) for _ in range(sessions)]
        await asyncio.sleep(warm_up)
        async with bench.profiled(server, f"opcua-{'encrypted' if identity else sessions}"):
            return await _time_per_change(bench, server, subscribers)


async def _time_per_change(bench: Bench, server: Process, subscribers: list[Subscriber]) -> float:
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
