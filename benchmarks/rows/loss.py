"""The radar at 50 lists/s and the RS-485 stream at 240 frames/s, to a subscriber, with none lost.

One bridge reads both simulators over ptys. The radar is in single target mode, on a line paced at
115,200 baud, with `poll: 20ms`; the stream has no delay between frames at 19,200 baud. Each frame's
value differs from the one before, and each simulator records what it sends. The subscriber has
sampling interval 0, publishing every 100 ms and queues of 1,000. A frame has arrived if its value
came as Good, in its order, within 2 s.

The radar sends a list only when asked, so a cycle that the bridge sleeps through is no lost frame.
A line of its own therefore compares the lists that were sent with the radar's cycles.
"""

import asyncio
from bisect import bisect_left
from time import monotonic

from benchmarks.bench import OPC_UA, Bench
from benchmarks.figures import Figure, Finding, Goal
from benchmarks.load.sensors import CountingDistance, CountingRadar
from benchmarks.load.subscriber import subscribed
from benchmarks.process import Failed
from bridge.drivers.api.simulator import Simulator
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost

Record = list[tuple[float, object]]
"""Values with their monotonic times."""

NONE_LOST = Goal(1, at_least=True)
_WITHIN = 2.0
"""Less than half the time after which the stream's values repeat."""


async def measure(bench: Bench) -> list[Finding]:
    radar, stream = CountingRadar(), CountingDistance()
    stream.delay = 0
    sent = [_record(radar), _record(stream)]
    received: list[Record] = [[], []]
    async with (
        PtyHost(Bus(radar, baud=115200), bench.folder / "silo") as silo,
        # A stream keeps the wire's pace itself.
        PtyHost(Bus(stream), bench.folder / "tank") as tank,
    ):
        devices = {
            "silo": {"driver": "isys6030", "port": silo.port, "poll": "20ms"},
            "tank": {"driver": "rs485_distance", "port": tank.port, "options": {"mode": "stream"}},
        }
        began, ended = await _run(bench, devices, received)
    lists, frames = ([each for each in record if began <= each[0] < ended] for record in sent)
    rate, cycles = len(lists) / (ended - began), "the radar's cycles"
    return [
        _arrivals("Radar lists", lists, received[0], bench),
        Figure("Radar lists fetched", "/s", rate, cycles, 50, Goal(0.99, at_least=True)),
        _arrivals("RS-485 stream frames", frames, received[1], bench),
    ]


def _record(simulator: Simulator) -> Record:
    record: Record = []
    simulator.measured.watch(lambda event: record.append((monotonic(), event.value)))
    return record


async def _run(bench: Bench, devices: dict[str, object], into: list[Record]) -> tuple[float, float]:
    async with bench.bridge(devices, opcua=OPC_UA) as bridge:
        await bridge.says("is connected", len(devices))
        port = await bridge.port("OPC UA")
        async with subscribed(port, ["silo.distance", "tank.raw"], queue=1000) as subscriber:
            subscriber.on_value = lambda item, value: into[item].append((monotonic(), value))
            await asyncio.sleep(bench.warm_up)
            async with bench.profiled(bridge, "loss"):
                began = monotonic()
                await asyncio.sleep(bench.seconds)
                ended = monotonic()
            await asyncio.sleep(bench.warm_up)  # for the last frames
    return began, ended


def _arrivals(what: str, sent: Record, received: Record, bench: Bench) -> Figure:
    if not sent:
        raise Failed(f"no {what} were sent")
    work = f"{what} that reach a subscriber in {bench.seconds:g} s"
    return Figure(work, "frames", arrived(sent, received), "those sent", len(sent), NONE_LOST)


def arrived(sent: Record, received: Record) -> int:
    """How many of the sent values were received in their order and in time."""
    times, count, position = [time for time, _ in received], 0, 0
    for time, value in sent:
        first = max(position, bisect_left(times, time))
        for index in range(first, bisect_left(times, time + _WITHIN)):
            if received[index][1] == value:
                count, position = count + 1, index + 1
                break
    return count
