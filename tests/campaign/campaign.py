"""Sets the cell up, and deals the faults out."""

import asyncio
import random
import socket
from contextlib import AsyncExitStack, asynccontextmanager
from time import monotonic

from bridge.model.endpoint import Endpoint
from bridge.sim.hosts import PtyHost, TcpHost
from tests.campaign import cell
from tests.campaign.client_faults import ClientFaults
from tests.campaign.clients import Clients
from tests.campaign.host_faults import HostFaults
from tests.campaign.line_faults import LineFaults
from tests.campaign.record import Record
from tests.campaign.subject import Subject
from tests.campaign.watch import Watch
from tests.campaign.wire import Wire
from tests.process import write_config


def _lasting_port():
    """Below those that the system hands out, so that nobody gets it while it is closed."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port


class Campaign:
    """Each faulted port, the rude clients and the machine get their faults side by side."""

    def __init__(self, seed):
        self.seed = seed
        self.record = Record()
        self.lanes = {}
        """By lane and name, the function that injects a fault and waits for the recovery."""
        self._randoms = {}

    @asynccontextmanager
    async def running(self, folder, sabotage=""):
        async with AsyncExitStack() as stack:
            hosts = {p: await stack.enter_async_context(self._host(p, folder)) for p in cell.PORTS}
            ports = {"opcua": _lasting_port(), "modbus": _lasting_port()}
            config = write_config(folder, **cell.configuration(hosts, ports))
            self.subject = Subject(config, self.record, sabotage)
            self.watch = Watch(self.record, self.subject)
            dice = self._random("writes")
            clients = Clients(self.record, self.subject, self.watch, ports, dice)
            machine = self._make_lanes(hosts, clients)
            stack.push_async_callback(self.subject.kill)
            group = await stack.enter_async_context(asyncio.TaskGroup())
            for job in (self.record.starvation.run(), self.watch.run(), *clients.jobs()):
                stack.callback(group.create_task(job).cancel)
            await machine.start()
            yield self

    @property
    def kinds(self):
        return {name for lane in self.lanes.values() for name in lane}

    async def inject(self, done, kinds=None, despite_violations=False):
        """Inject these kinds, or all, until `done()` or a violation. Returns with all healed."""

        def over():
            return done() or (self.record.violations and not despite_violations)

        async with asyncio.TaskGroup() as group:
            for lane, faults in self.lanes.items():
                if names := [name for name in faults if kinds is None or name in kinds]:
                    group.create_task(self._deal(lane, names, over))

    async def finish(self):
        """With no fault left, all must work: also every writer."""
        since = monotonic()
        await self.watch.recovery(cell.DEVICES, "the last fault")
        for device, knob in cell.KNOBS:
            if knob.writer in (cell.OPCUA, cell.MODBUS):
                path = f"{device.name}.{knob.name}"
                await self.watch.expect(
                    f"no write to {path} was confirmed",
                    lambda path=path: self.record.confirmed[path] > since,
                    seconds=10,
                )
        await asyncio.sleep(0.7)  # for the verdict on the last suspects

    async def _deal(self, lane, names, done):
        dice = self._random(f"order of {lane}")
        while True:
            deck = dice.sample(names, len(names))
            while deck:
                if done():
                    return
                # A kind that no lane has had goes first, so that a short run has them all.
                name = min(deck, key=lambda name: self.record.faults[name] > 0)
                deck.remove(name)
                await self.lanes[lane][name]()
                await asyncio.sleep(dice.uniform(0.1, 1.2))

    def _random(self, purpose):
        return self._randoms.setdefault(purpose, random.Random(f"{self.seed} {purpose}"))

    def _host(self, port, folder):
        wire = Wire(port, self.record, self._random(f"bytes of {port.name}"))
        if port.tcp:
            return TcpHost(wire, Endpoint("127.0.0.1", _lasting_port()))
        return PtyHost(wire, folder / port.name)

    def _make_lanes(self, hosts, clients):
        record, subject, watch = self.record, self.subject, self.watch
        for port, host in hosts.items():
            if host.bus.victim:
                faults = LineFaults(host, record, watch, self._random(port.name))
                self.lanes[port.name] = faults.kinds()
        self.lanes["clients"] = ClientFaults(clients, record, self._random("clients")).kinds()
        machine = HostFaults(clients.ports, record, subject, watch, self._random("machine"))
        self.lanes["machine"] = machine.kinds()
        return machine
