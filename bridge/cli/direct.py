"""Talks to sensors without any server, for the commands that are used at the cabinet."""

import asyncio
import getpass
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from time import monotonic

from bridge.cli.common import note, progress_bar
from bridge.cli.config import load_config
from bridge.cli.logs import log_plainly
from bridge.cli.tracer import Tracer
from bridge.link.claim import PortHeld
from bridge.model.audit import Caller
from bridge.model.device import Device
from bridge.model.errors import BridgeError, Offline
from bridge.model.sample import Quality
from bridge.model.spec import Role
from bridge.model.status import Link
from bridge.model.store import TagStore, UnknownName
from bridge.model.tag import Tag
from bridge.runtime.plan import DevicePlan
from bridge.runtime.plant import Plant, add_devices

_LOOK_EVERY = 0.01
_PATIENCE = 10.0
_RARE_POLL = 1.0


class Direct:
    """The devices of a configuration, with its `settings` left out."""

    def __init__(self, path: Path, trace: bool = False, trace_file: Path | None = None) -> None:
        log_plainly()
        self.config = load_config(path)
        self._plans = {name: replace(p, settings={}) for name, p in self.config.devices.items()}
        self.store = add_devices(TagStore(), self._plans.values())
        self.caller = Caller("cli", _user(), "this machine", Role.ENGINEER)
        self._tracer = Tracer(trace, trace_file)
        self._plant = Plant(self.store)

    def select(self, patterns: Sequence[str]) -> list[Tag]:
        """Tags by name, by device, or by a pattern such as `silo.*`."""
        tags: list[Tag] = []
        for pattern in patterns:
            if any(character in pattern for character in "*?"):
                found = [tag for tag in self.store.tags() if fnmatchcase(tag.path, pattern)]
                if not found:
                    raise UnknownName(f"no tag matches {pattern}")
                tags += found
            elif "." in pattern:
                tags.append(self.store.tag(pattern)[1])
            else:
                tags += self.store.device(pattern).tags.values()
        return list(dict.fromkeys(tags))

    def devices_of(self, tags: Iterable[Tag]) -> list[Device]:
        return list(dict.fromkeys(self.store.tag(tag.path)[0] for tag in tags))

    @asynccontextmanager
    async def opened(self, devices: Sequence[Device], live: bool = False) -> AsyncIterator[None]:
        """Open only these devices' ports, and wait until each has answered or failed to.

        Unless the measurements are wanted `live`, polls are rare and leave the line to settings.
        """
        self._plant = Plant(TagStore())
        self._plant.store.devices = {device.name: device for device in devices}
        plans = {device.name: self._plans[device.name] for device in devices}
        plans = plans if live else {name: _unhurried(plan) for name, plan in plans.items()}
        self._tracer.attach(self._plant, plans.values())
        await self._plant.apply(plans)
        try:
            await _first_answers(
                devices, _PATIENCE + 4 * max((p.timeout for p in plans.values()), default=0)
            )
            self._refuse_held_ports()
            yield
        finally:
            await self._plant.stop()

    def _refuse_held_ports(self) -> None:
        for line in self._plant.lines.values():
            if isinstance(line.fault, PortHeld):
                raise BridgeError(
                    f"{line.fault}. Stop it first, or use its status page or servers."
                )

    def require(self, device: Device) -> None:
        if not device.connected:
            raise Offline(f"{device.name} is offline: {device.status.reason}")

    async def read(self, tags: Sequence[Tag]) -> None:
        """Wait until each tag has been read, or cannot be."""
        wanted = set(tags)
        for supervisor in self._plant.supervisors.values():
            supervisor.sensor.read_first(wanted)
        with progress_bar() as bar:
            task = bar.add_task("Reading", total=len(tags))
            left, deadline = len(tags) + 1, 0.0
            while waiting := sum(tag.sample.quality is Quality.WAITING for tag in tags):
                if waiting < left:
                    left, deadline = waiting, monotonic() + _PATIENCE
                    bar.update(task, completed=len(tags) - left)
                if monotonic() > deadline:
                    break
                await asyncio.sleep(_LOOK_EVERY)

    def mention_if_fixed(self, device: Device, tag: Tag) -> None:
        if tag.spec.name in self.config.devices[device.name].settings:
            note(f"{tag.path} stands under `settings`, so a running bridge will set it to that.")


async def _first_answers(devices: Sequence[Device], patience: float) -> None:
    deadline = monotonic() + patience
    while any(device.status.link is Link.STARTING for device in devices):
        if monotonic() > deadline:
            return
        await asyncio.sleep(_LOOK_EVERY)


def _unhurried(plan: DevicePlan) -> DevicePlan:
    if plan.profile.streams:
        return plan
    return replace(
        plan, poll=max(plan.poll, _RARE_POLL), stale_after=plan.stale_after + 2 * _RARE_POLL
    )


def _user() -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return getpass.getuser()
    return "unknown"
