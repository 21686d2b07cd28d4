"""What must hold before a poll's values can be believed.

Invariant: a poll is published only if the sensor is the known one, and held its `settings` when it
measured. After a time-out, a refused poll, or a gap long enough for a restart, both are read
between poll and publishing.
"""

import math
from collections.abc import Callable, Iterable

from bridge.model.status import Health
from bridge.runtime.fixed import FixedSettings
from bridge.runtime.identity import KnownIdentity
from bridge.runtime.notices import Notices
from bridge.runtime.plan import DevicePlan
from bridge.runtime.reader import Samples
from bridge.runtime.refresh import Refresher
from bridge.runtime.restarts import Restarts
from bridge.runtime.sensor import Sensor

_TIME_TO_SWAP = 2.0
_OVERHEARD_BYTES = 256


class Trust:
    """`neighbours` gives the identities of the other devices of the same family on the line."""

    def __init__(
        self,
        plan: DevicePlan,
        sensor: Sensor,
        notices: Notices,
        neighbours: Callable[[], Iterable[KnownIdentity]],
    ) -> None:
        self._sensor = sensor
        self._channel = sensor.channel
        self._settings = plan.settings
        self._restart_time = min(plan.profile.restart_time, _TIME_TO_SWAP)
        self.identity = KnownIdentity(sensor, notices, neighbours)
        self.fixed = FixedSettings(sensor, plan.settings, plan.profile.streams)
        self._restarts = Restarts(sensor, notices)
        self.refresher = Refresher(sensor, self.identity, self._restarts)
        self.needs_settings = True
        self._needs_set_up = True
        self._overheard = b""

    def lose(self) -> None:
        """The sensor must be set up again before its next poll."""
        self._needs_set_up = True

    def must_set_up(self) -> bool:
        return self._needs_set_up or self._sensor.driver.has_restarted

    async def set_up(self, urgent: bool) -> None:
        sensor = self._sensor
        self._needs_set_up = True
        if sensor.device.connected:
            self.refresher.forget()
        await sensor.connect(urgent)
        self._needs_set_up = False
        sensor.driver.has_restarted = False
        self.needs_settings = True
        sensor.in_doubt = True
        self._overheard = b""
        sensor.device.connection += 1
        self.refresher.start_over()
        self.fixed.refused.clear()

    async def apply_settings(self, urgent: bool) -> None:
        if self._settings and self.identity.serial_number is not None:
            await self.identity.verify(urgent)  # a neighbour's sensor must not get these settings
        await self.fixed.read(urgent)
        if self.fixed.drifted():
            await self.fixed.write(urgent)
        self.needs_settings = False

    def differences(self) -> dict[str, Health]:
        return self.fixed.differences() if self._settings else {}

    def shows_a_restart(self, unasked: bytes) -> bool:
        """Looks at the latest input that answered no request, along with some before it."""
        self._overheard = (self._overheard + unasked)[-_OVERHEARD_BYTES - len(unasked) :]
        if not self._sensor.signals_restart(self._overheard):
            return False
        self._overheard = b""
        return True

    def doubt_after_refusals(self, samples: Samples) -> None:
        """They count as a gap. While nothing can be published, the checks would be refused too."""
        if any(sample.quality.usable for _, sample in samples):
            self._channel.was_unready = False
            self._channel.longest_gap = math.inf
            self.refresher.retry_refused()

    def must_verify(self) -> bool:
        after_a_gap = self._channel.longest_gap > self._restart_time
        return bool(self._settings) or self._sensor.in_doubt or after_a_gap

    async def verify(self, urgent: bool) -> bool:
        """Whether the poll that has just ended was made with the right settings."""
        sensor = self._sensor
        fixed = self.fixed
        gap = self._channel.longest_gap
        if sensor.in_doubt or gap > _TIME_TO_SWAP:
            await self.identity.verify(urgent)
        if sensor.in_doubt or gap > self._restart_time:
            await fixed.read(urgent)
            self._needs_set_up |= fixed.drifted()  # it has restarted, and lost others too
        if gap > self._restart_time:
            await self._restarts.look_after_a_gap(urgent)
        sensor.in_doubt = False
        self._channel.longest_gap = 0
        retry = fixed.worth_a_retry()
        if self.must_set_up() or not (retry or fixed.drifted()):
            return True
        await fixed.read(urgent)
        if not (retry or fixed.drifted()):
            return True
        await fixed.write(urgent, retry)
        return False
