"""Sets the cell up around a real process, and deals the faults out."""

import asyncio
import random
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from bridge.model.endpoint import Endpoint
from bridge.sim.hosts import PtyHost, TcpHost
from tests.campaign import cell, plc
from tests.campaign.client_faults import ClientFaults
from tests.campaign.clients import Clients
from tests.campaign.cues import Cues
from tests.campaign.doors import Doors, lasting_port
from tests.campaign.host_faults import HostFaults
from tests.campaign.ledger import Ledger
from tests.campaign.line_faults import LineFaults
from tests.campaign.rates import READERS, Rates
from tests.campaign.record import Record
from tests.campaign.subject import Subject
from tests.campaign.truth import Truth
from tests.campaign.watch import Watch
from tests.campaign.wire import Wire
from tests.process import write_config

_MACHINE = "machine"
_BURST_SHARE = 0.15
_LONGEST_BURST = 10


class _TcpHost(TcpHost):
    def reset(self):
        super().reset()
        self.bus.disconnected()


class Campaign:
    """Each faulted port, the rude clients and the machine get their faults side by side."""

    def __init__(self, seed):
        self.seed = seed
        self.record = Record()
        self.truth = Truth(self.record, cell.DEVICES)
        self.lanes = {}
        """By lane and name, the function that injects a fault and waits for the recovery."""
        self._ledger = Ledger(self.record, self.truth)
        self._cues = Cues()
        self._lines = {}
        self._under_way = set()
        self._randoms = {}

    @asynccontextmanager
    async def running(self, folder, sabotage=""):
        async with AsyncExitStack() as stack:
            hosts = {port: self._host(port, folder) for port in cell.LINES}
            for host in hosts.values():
                stack.callback(host.bus.close)
                await stack.enter_async_context(host)
            doors = Doors(folder)
            config = write_config(folder, **cell.configuration(hosts, doors.ports))
            self.subject = Subject(config, self.record, sabotage)
            self.watch = Watch(self.record, self.truth, self.subject, READERS)
            self.rates = Rates(self.record, self.truth, self.watch)
            judges = (self.record, self.truth, self._ledger, self.watch)
            clients = Clients(doors, self.subject, *judges, self._cues, self._random("writes"))
            machine = self._make_lanes(hosts, clients, plc.Plc(doors, *judges, self._random("PLC")))
            stack.push_async_callback(self.subject.kill)
            group = await stack.enter_async_context(asyncio.TaskGroup())
            checks = (self.record.starvation.run(), self.watch.run(), self.rates.run())
            for job in (*checks, *clients.jobs()):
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
        await self.watch.recovery(cell.DEVICES, "the last fault")
        await self.watch.writers_succeed(self._ledger, self._cues)
        await asyncio.sleep(1.1)  # for the verdict on the last suspects

    async def _deal(self, lane, names, done):
        dice = self._random(f"order of {lane}")
        deck = []
        while not done():
            deck = deck or dice.sample(names, len(names))
            # A kind that no lane has had goes first, so that a short run has them all.
            new = [n for n in names if not self.record.faults[n] and n not in self._under_way]
            name = dice.choice(new) if new else deck.pop()
            self._under_way.add(name)
            await self.lanes[lane][name]()
            self._under_way.discard(name)
            if lane in self._lines and dice.random() < _BURST_SHARE:
                await self._burst(self._lines[lane], names, dice)
            # The machine's faults hit every device, and healthy time is needed to judge the rates.
            await asyncio.sleep(dice.uniform(0.1, 10 if lane == _MACHINE and not new else 1.2))

    async def _burst(self, line, names, dice):
        if of_frames := [name for name in line.of_frames if name in names]:
            await line.burst(dice.choices(of_frames, k=dice.randint(2, _LONGEST_BURST)), 2)

    def _random(self, purpose):
        return self._randoms.setdefault(purpose, random.Random(f"{self.seed} {purpose}"))

    def _host(self, port, folder):
        dice = self._random(f"bytes of {port.name}")
        wire = Wire(cell.LINES[port], self.record, self.truth, self._ledger, dice)
        if port.tcp:
            return _TcpHost(wire, Endpoint("127.0.0.1", lasting_port()))
        return PtyHost(wire, folder / port.name)

    def _make_lanes(self, hosts, clients, block_writer):
        record = self.record
        of_line = partial(LineFaults, record=record, truth=self.truth, watch=self.watch)
        for port, host in hosts.items():
            if host.bus.victim:
                line = of_line(host, cues=self._cues, random=self._random(port.name))
                self._lines[port.name] = line
                self.lanes[port.name] = line.kinds()
        self.lanes["clients"] = ClientFaults(clients, record, self._random("clients")).kinds()
        dice = self._random(_MACHINE)
        machine = HostFaults(clients.doors, record, self.truth, self.subject, self.watch, dice)
        # In this lane, since a restart or a reconnect rightly makes a repeated block new.
        self.lanes[_MACHINE] = machine.kinds() | {plc.FAULT: block_writer.write_blocks}
        return machine
