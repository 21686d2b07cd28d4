"""Reads identity, settings and slow diagnostics between the polls."""

import math
from collections import Counter
from time import monotonic

from bridge.model.errors import NoAnswer, OutOfStep
from bridge.model.sample import Quality
from bridge.model.spec import Kind
from bridge.runtime.identity import KnownIdentity
from bridge.runtime.reader import Reader, Samples, publish
from bridge.runtime.restarts import Restarts
from bridge.runtime.sensor import Sensor

_ORDER = (Kind.IDENTITY, Kind.DIAGNOSTIC, Kind.SETTING)
_TRIES = 2
# A sensor may lack a tag only while it starts, or in one of its modes.
_ABSENT_EVERY = 60.0


class Refresher:
    def __init__(self, sensor: Sensor, identity: KnownIdentity, restarts: Restarts) -> None:
        self._sensor = sensor
        self._identity = identity
        self._restarts = restarts
        slow = (reader for reader in sensor.readers if not reader.polled)
        self._readers = sorted(slow, key=lambda reader: min(map(_ORDER.index, reader.kinds)))
        self._due = dict.fromkeys(self._readers, math.inf)
        self._earliest: Reader | None = None
        self._misses: Counter[Reader] = Counter()
        self._cost = 0.005
        self._quick_turn = False
        sensor.read_again.watch(self._read_by)

    def close(self) -> None:
        self._sensor.read_again.unwatch(self._read_by)

    @property
    def due(self) -> float:
        """When there is something to read."""
        if self._sensor.unread:
            return 0
        return self._due[self._earliest] if self._earliest else math.inf

    def forget(self) -> None:
        """The sensor restarted or was swapped, so what was read from it no longer holds."""
        self._sensor.mark((tag for r in self._readers for tag in r.tags), Quality.WAITING)

    def start_over(self) -> None:
        self._sensor.unread = dict.fromkeys(self._readers)

    def retry_refused(self) -> None:
        self._sensor.unread |= dict.fromkeys(r for r in self._readers if r.refused)

    def _read_by(self, wish: tuple[Reader, float]) -> None:
        reader, when = wish
        if when < self._due.get(reader, 0):
            self._schedule(reader, when)

    def _schedule(self, reader: Reader, when: float) -> None:
        self._due[reader] = when
        self._earliest = min(self._due, key=self._due.__getitem__)

    async def step(self, next_poll: float) -> bool:
        """Read the most overdue thing, if a gap or the line's share allows. Says whether it did."""
        now = monotonic()
        turns = self._sensor.turns
        if self.due > now:
            return False
        in_a_gap = now + self._cost < next_poll and not turns.busy
        if not in_a_gap and not turns.claim_refresh(self._cost):
            return False
        await self._sensor.channel.take_turn()
        stalls = self._sensor.channel.line.stalls
        began = stalls.running_time()
        try:
            await self._read(self._choose(now))
        finally:
            cost = stalls.running_time() - began
            # Quick to rise and slow to fall, as the next one may be one of the long ones.
            self._cost = max(cost, 0.8 * self._cost + 0.2 * cost)
            if not in_a_gap:
                turns.charge_refresh(cost)
            turns.release()
        return True

    def _choose(self, now: float) -> Reader:
        """What was never read comes first, but in turns with what is overdue."""
        self._quick_turn = not self._quick_turn
        overdue = self._earliest and self._due[self._earliest] <= now
        if self._earliest and (not self._sensor.unread or (overdue and self._quick_turn)):
            return self._earliest
        return next(iter(self._sensor.unread))

    async def _read(self, reader: Reader) -> None:
        try:
            samples = await reader.read()
        except OutOfStep:
            raise
        except NoAnswer:
            self._misses[reader] += 1
            if self._misses[reader] >= _TRIES:
                self._finish(reader, reader.all(Quality.NO_COMMUNICATION))
            raise
        del self._misses[reader]
        if Kind.IDENTITY in reader.kinds:
            self._identity.check(samples)
        self._restarts.check(samples)
        self._finish(reader, samples)

    def _finish(self, reader: Reader, samples: Samples) -> None:
        publish(samples)
        absent = all(sample.quality is Quality.NOT_SUPPORTED for _, sample in samples)
        every = max(reader.every, _ABSENT_EVERY) if absent else reader.every
        self._schedule(reader, monotonic() + every)
        self._sensor.unread.pop(reader, None)
