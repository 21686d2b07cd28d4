"""A sensor with side effects, refusals and outages, behind a stand-in for the runtime."""

import asyncio

from bridge.model import errors
from bridge.model.device import MAX_WAIT
from bridge.model.sample import Quality, Sample
from bridge.model.spec import CommandSpec, Family, Kind, TagSpec
from bridge.model.status import Health, Link
from bridge.model.types import DataType
from tests.modbus.writing.model.history import Sent, asking, now

NAMES = ("reach", "whole", "part", "offset", "preset", "level", "mode")
"""In address order. `reach` depends on `mode`; `whole` and `part` are two views of one state."""
CHANGES = {"mode": ("reach",), "whole": ("part",), "part": ("whole",)}
VALUES = range(4)
FAMILY = Family(
    "model",
    "Acme",
    "M1",
    "A sensor for the model",
    tags=tuple(
        TagSpec(
            DataType.UINT16,
            name,
            name=name,
            kind=Kind.SETTING,
            range=(0, 9),
            acts=name == "preset",
            changes=CHANGES.get(name, ()),
        )
        for name in NAMES
    ),
    commands=(CommandSpec("teach", "Sets the level."), CommandSpec("save", "Saves.")),
)


class Sensor:
    def __init__(self, device, history, random):
        self.device = device
        self.history = history
        self.random = random
        self.troubled = True
        self.state = self._factory_state()
        self._line = asyncio.Lock()
        self._tasks = set()
        device.backend = self

    def _factory_state(self):
        return dict.fromkeys(NAMES, 0) | {"part": 3, "preset": self.random.choice(VALUES)}

    async def live(self):
        while True:
            await self._connect()
            await asyncio.sleep(self.random.uniform(0, 25))
            while not self.troubled:  # noqa: ASYNC110
                await asyncio.sleep(100)
            async with self._line:
                self._disconnect()
            await asyncio.sleep(self.random.choice((0.01, 1, 12)))
            if self.random.random() < 0.5:
                self.state = self._factory_state()

    async def _connect(self):
        self.device.connection += 1
        self.history.connects.append(self.history.tick())
        self.device.set_status(Link.UP, Health.NORMAL)
        for name in NAMES:
            self._show(name, None, Quality.WAITING)
        pace = self.random.choice((0.01, 0.3))
        for name in NAMES:
            await asyncio.sleep(pace)
            await self._read(name)

    def _disconnect(self):
        self.device.set_status(Link.DOWN, Health.FAILURE, "no answer")
        for name in NAMES:
            self._show(name, None, Quality.NO_COMMUNICATION)

    async def _read(self, name, delay=0):
        await asyncio.sleep(delay)
        async with self._line:
            if self.device.connected:
                self._show(name, self.state[name])

    def _show(self, name, value, quality=Quality.GOOD):
        self.history.read_backs.setdefault(name, []).append((self.history.tick(), value))
        self.device.tags[name].publish(Sample(value, quality, 0))

    async def write(self, tag, value, ticket):
        await self._submit(tag.spec.name, value, ticket)

    async def call(self, command, arguments, ticket):
        await self._submit(command.name, None, ticket)

    async def _submit(self, name, value, ticket):
        handed_at = self.history.tick()
        connection = self.device.connection
        try:
            async with asyncio.timeout(ticket.arrived + MAX_WAIT - now()):
                await self._line.acquire()
        except TimeoutError:
            raise errors.Busy("the line was not free") from None
        if not self.device.connected or connection != self.device.connection:
            self._line.release()
            raise errors.Offline("it went away")
        ticket.sent = True
        sent = Sent(asking.get(), name, value, handed_at, self.history.tick())
        self.history.sent.append(sent)
        try:
            if error := await asyncio.shield(self._spawn(self._exchange(sent))):
                raise error
        finally:
            sent.returned_at = self.history.tick()

    def _spawn(self, work):
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _exchange(self, sent):
        await asyncio.sleep(self.random.choice((0.01, 0.01, 0.3, 1.2)))
        luck = self.random.random() if self.troubled else 1
        unanswered = luck < 0.08
        refused = 0.08 <= luck < 0.14 or self._is_too_far(sent)
        before = dict(self.state)
        if luck >= 0.04 and not refused:
            self._obey(sent.name, sent.value)
        sent.changed = tuple(n for n in NAMES if self.state[n] != before[n] and n != sent.name)
        sent.confirmed = not (unanswered or refused)
        sent.refused = refused and not unanswered
        self._read_back(sent, at_once=luck >= 0.18 or 0.08 <= luck < 0.14)
        sent.ended_at = self.history.tick()
        self._line.release()
        if unanswered:
            return errors.NoAnswer("silence")
        return errors.Refused("no") if refused else None

    def _is_too_far(self, sent):
        return sent.name == "reach" and self.state["mode"] == 1 and sent.value > 1

    def _obey(self, name, value):
        if name in NAMES:
            self.state[name] = value
        if name == "mode" and value == 1:
            self.state["reach"] = min(self.state["reach"], 1)
        elif name in ("whole", "part"):
            self.state[CHANGES[name][0]] = 3 - value
        elif name in ("preset", "teach"):  # side effects that nobody has declared
            self.state["offset" if name == "preset" else "level"] = self.random.choice(VALUES)

    def _read_back(self, sent, at_once):
        for name in sorted({sent.name, *CHANGES.get(sent.name, ()), *sent.changed} & set(NAMES)):
            if at_once:
                self._show(name, self.state[name])
            else:
                self._show(name, None, Quality.WAITING)
                self._spawn(self._read(name, delay=self.random.choice((0.1, 2))))
