"""The families' own simulators, changed only so that each value differs from the one before."""

from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost


class CountingDistance(DistanceSimulator):
    frames = 0

    def value(self, now: float) -> int:
        self.frames += 1
        return self.frames % 1024


class CountingRadar(RadarSimulator):
    lists = 0

    def level(self, now: float) -> float:
        self.lists += 1
        return 2 + self.lists % 1000 / 1000


@asynccontextmanager
async def on_tcp(buses: Iterable[Bus]) -> AsyncIterator[list[str]]:
    """Each bus on a TCP port of its own. Gives the devices' `port` keys."""
    async with AsyncExitStack() as stack:
        yield [(await stack.enter_async_context(TcpHost(bus))).port for bus in buses]
