"""Keeps the sensor at the configuration's `settings`."""

import math
from collections.abc import Mapping
from time import time

from bridge.model.audit import AuditEntry, Caller
from bridge.model.errors import NoAnswer, Offline, RequestError
from bridge.model.sample import Quality, Value
from bridge.model.spec import Role
from bridge.model.tag import Tag
from bridge.model.text import format_value
from bridge.runtime.reader import publish
from bridge.runtime.sensor import Sensor

_CALLER = Caller("settings", "the bridge", "its configuration", Role.ENGINEER)


def same_value(held: Value | None, wanted: Value) -> bool:
    """Equal, but for the rounding of a sensor that stores 32-bit floats."""
    if isinstance(held, float) and isinstance(wanted, float):
        return math.isclose(held, wanted, rel_tol=2e-7)
    return held == wanted


class FixedSettings:
    def __init__(self, sensor: Sensor, settings: Mapping[str, Value]) -> None:
        self._sensor = sensor
        self._wanted = {sensor.device.tags[name]: value for name, value in settings.items()}
        self.refused: dict[Tag, str] = {}
        """What the sensor would not take, and why. It is not sent again until the next connect."""

    def drifted(self) -> bool:
        """Whether a refresh has found one of them changed. Forgets refusals that have healed."""
        if not self._wanted:
            return False
        differing = self._differing()
        self.refused = {tag: why for tag, why in self.refused.items() if tag in differing}
        return len(differing) > len(self.refused)

    async def apply(self, urgent: bool) -> bool:
        """Read them, and write those that differ in the file's order. Returns whether any did."""
        await self._read_all(urgent)
        if not self.drifted():
            return False
        measured = (tag for reader in self._sensor.polled for tag in reader.tags)
        self._sensor.mark(measured, Quality.WAITING)
        for tag, value in self._wanted.items():
            if tag not in self.refused and not same_value(tag.sample.value, value):
                await self._write(tag, value, urgent)
        await self._read_all(urgent)  # one setting can undo another
        for tag in self._differing():
            held = format_value(tag.spec, tag.sample.value)
            self.refused.setdefault(tag, f"it reads back as {held}")
        return True

    def _differing(self) -> list[Tag]:
        return [t for t, value in self._wanted.items() if not same_value(t.sample.value, value)]

    async def _read_all(self, urgent: bool) -> None:
        for reader in dict.fromkeys(self._sensor.reader_of[tag] for tag in self._wanted):
            publish(await self._sensor.read(reader, urgent))

    async def _write(self, tag: Tag, value: Value, urgent: bool) -> None:
        if not tag.sample.quality.usable:
            self.refused[tag] = f"it cannot be read: {tag.sample.quality}"
            return
        old, result = format_value(tag.spec, tag.sample.value), "confirmed"
        await self._sensor.channel.take_turn(urgent)
        try:
            await self._sensor.write(tag, value)
        except RequestError as error:
            result = f"{type(error).__name__}: {error}"
            if isinstance(error, NoAnswer | Offline):
                raise
            self.refused[tag] = str(error)
        finally:
            self._sensor.turns.release()
            new = format_value(tag.spec, value)
            self._sensor.device.audit.record(
                AuditEntry(time(), _CALLER, tag.path, old, new, result)
            )
