"""All lines and supervisors of a bridge."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import TypeVar

from bridge.link.line import Line
from bridge.model.device import Device
from bridge.model.signal import Signal
from bridge.model.store import TagStore
from bridge.runtime.plan import DevicePlan, LinePlan
from bridge.runtime.supervisor import Supervisor

T = TypeVar("T")

_AT_ONCE = 5
"""Devices or lines that start or stop in one pass of the loop."""
_STAGGER = 0.005
"""Seconds between such starts. Devices keep their beat, so their polls stay spread out too."""


def add_devices(store: TagStore, plans: Iterable[DevicePlan]) -> TagStore:
    """Put the planned devices' tags into a store. It opens no port."""
    for plan in plans:
        if plan.name not in store.devices:
            store.add(plan.name, plan.plugin.family(plan.options))
        _configure(store.devices[plan.name], plan)
    return store


def _configure(device: Device, plan: DevicePlan) -> None:
    device.port = plan.line.port
    for name, tag in device.tags.items():
        tag.fixed = name in plan.settings and not tag.spec.acts


async def _few_at_a_time(things: Iterable[T], pause: float = 0) -> AsyncIterator[T]:
    """By count and not by time, since most of the work is that of the tasks which are woken."""
    for number, thing in enumerate(list(things)):
        if number and number % _AT_ONCE == 0:
            await asyncio.sleep(pause)
        yield thing


def _is_outdated(device: Device, plan: DevicePlan) -> bool:
    """Its profile now declares other tags, and servers take a device's tags as fixed."""
    old = device.family.variant
    return bool(old) and old != plan.plugin.family(plan.options).variant


class Plant:
    def __init__(self, store: TagStore) -> None:
        self.store = store
        self.lines: dict[LinePlan, Line] = {}
        self.supervisors: dict[str, Supervisor] = {}
        self.line_added: Signal[Line] = Signal()
        self.running = False
        self.stopped: Signal[Plant] = Signal()
        self._tasks: dict[Line | Supervisor, asyncio.Task[None]] = {}
        self._ending: set[asyncio.Task[None]] = set()

    @property
    def alive(self) -> bool:
        return not any(task.done() for task in self._tasks.values())

    async def apply(self, plans: Mapping[str, DevicePlan]) -> None:
        """Run exactly these devices. Those whose plan is unchanged are not disturbed."""
        self.put_in_store(await self.prepare(plans))
        await self.start(plans)

    async def prepare(self, plans: Mapping[str, DevicePlan]) -> dict[str, Device]:
        """Stop what must stop. Returns the devices that the store must get."""
        self.running = True
        self.store.stalls.start()
        await self._keep_only(plans)
        devices = dict(self.store.devices)
        new = {}
        async for name, plan in _few_at_a_time(plans.items()):
            if name not in devices or _is_outdated(devices[name], plan):
                new[name] = Device(name, plan.plugin.family(plan.options), self.store.audit)
            _configure(new.get(name) or devices[name], plan)
        for name, device in list(devices.items()):
            # Derived groups are not the plant's to remove, unless a sensor takes the name.
            if name in new and not device.family.derived:
                new[name].alarms = device.alarms  # an edit must acknowledge nothing
            if name in new or not (name in plans or device.family.derived):
                del devices[name]
        return devices | new

    def put_in_store(self, devices: Mapping[str, Device]) -> None:
        """It does not yield, so the caller can follow the store before anything else runs."""
        self.store.devices.clear()
        self.store.devices.update(devices)

    async def start(self, plans: Mapping[str, DevicePlan]) -> None:
        """Start those that do not run."""
        waiting = [plan for name, plan in plans.items() if name not in self.supervisors]
        async for plan in _few_at_a_time(waiting, _STAGGER):
            supervisor = Supervisor(plan, self.store, self._line(plan.line), self.supervisors)
            self.supervisors[plan.name] = supervisor
            self._tasks[supervisor] = asyncio.create_task(supervisor.run(), name=plan.name)

    async def stop(self) -> None:
        await self._keep_only({})
        self.store.stalls.stop()
        self.running = False
        self.stopped.emit(self)

    def _line(self, plan: LinePlan) -> Line:
        if plan not in self.lines:
            self.lines[plan] = Line(*plan)
            line = self.lines[plan]
            line.stalls = self.store.stalls
            self.store.traffic[plan.port] = line.traffic
            self.line_added.emit(line)
            self._tasks[line] = asyncio.create_task(line.run(), name=plan.port)
        return self.lines[plan]

    async def _keep_only(self, plans: Mapping[str, DevicePlan]) -> None:
        async for name in _few_at_a_time(self.supervisors):
            if name in plans and self.supervisors[name].can_follow(plans[name]):
                self.supervisors[name].follow(plans[name])
            else:
                self._cancel(self.supervisors.pop(name))
        await asyncio.gather(*self._ending, return_exceptions=True)
        unused = self.lines.keys() - {plan.line for plan in plans.values()}
        async for plan in _few_at_a_time(unused):
            self._cancel(self.lines.pop(plan))
        await asyncio.gather(*self._ending, return_exceptions=True)
        for plan in unused:
            del self.store.traffic[plan.port]

    def _cancel(self, owner: Line | Supervisor) -> None:
        """Each is freed as it ends: full collections are rare, and skip what start-up made."""

        def ended(task: asyncio.Task[None]) -> None:
            self._ending.remove(task)
            owner.release()

        task = self._tasks.pop(owner)
        task.cancel()
        task.add_done_callback(ended)
        self._ending.add(task)
