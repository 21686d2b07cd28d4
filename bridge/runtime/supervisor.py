"""The loop that keeps one device connected, set up and polled."""

import asyncio
import logging
from dataclasses import replace
from time import monotonic

from bridge.drivers.api.driver import Miswired
from bridge.link.channel import Channel
from bridge.link.line import Line
from bridge.model.device import Device
from bridge.model.errors import NoAnswer, RequestError
from bridge.model.sample import Quality
from bridge.model.status import Health, Link
from bridge.runtime.fixed import FixedSettings
from bridge.runtime.plan import DevicePlan
from bridge.runtime.reader import Samples
from bridge.runtime.refresh import Refresher
from bridge.runtime.requests import Requests
from bridge.runtime.sensor import Sensor
from bridge.runtime.vitals import Vitals

log = logging.getLogger(__name__)

_FIRST_RETRY = 0.1
_LAST_RETRY = 2.0
# Replies to reads of settings often look alike, so none is read while a late one may still come.
_REFRESH_HOLD = 1.0
_TIMER_GRAIN = 0.001
_OVERHEARD_BYTES = 256


class Supervisor:
    def __init__(self, plan: DevicePlan, device: Device, line: Line) -> None:
        self.plan = plan
        self._device = device
        self._line = line
        channel = Channel(line, plan.timeout, plan.pause, plan.profile.spacing)
        self.sensor = Sensor(plan, device, channel)
        self._vitals = Vitals(self.sensor, plan.stale_after)
        self._fixed = FixedSettings(self.sensor, plan.settings)
        self._refresher = Refresher(self.sensor)
        self._requests = Requests(self.sensor, self._poll_now)
        self._needs_set_up = True
        self._misses = 0
        self._next_poll = 0.0
        self._refresh_from = 0.0
        self._overheard = b""
        self._alarm: asyncio.Future[None] | None = None

    async def run(self) -> None:
        """Serve until cancelled."""
        self._device.backend = self._requests
        self._line.changed.watch(self._line_changed)
        self._line.unasked.watch(self._overhear)
        self._line_changed(self._line)
        try:
            while True:
                await self._step()
        finally:
            self._line.changed.unwatch(self._line_changed)
            self._line.unasked.unwatch(self._overhear)
            self._device.backend = None
            await self._requests.finish()
            self._vitals.stop()
            self.sensor.mark(self.sensor.reader_of, Quality.NO_COMMUNICATION)
            self._device.set_status(Link.STARTING, Health.FAILURE, "the bridge is not asking it")

    def can_follow(self, plan: DevicePlan) -> bool:
        """Whether a new plan differs only in what a neighbour or `set_address` can change."""
        mine = replace(self.plan, stale_after=plan.stale_after, shared=plan.shared)
        return plan in (mine, replace(mine, address=self.sensor.driver.address))

    def follow(self, plan: DevicePlan) -> None:
        self.plan = plan
        self._vitals.stale_after = plan.stale_after
        self._vitals.check_soon()

    async def _step(self) -> None:
        try:
            if not self._line.up:
                await self._sleep_until(monotonic() + _LAST_RETRY)
            elif monotonic() + _TIMER_GRAIN < (due := self._due()):
                if not await self._refresh():
                    await self._sleep_until(min(due, self._refresh_due()))
            elif self._misses > 1 and self.plan.shared:
                async with self._line.turns.rationed():
                    await self._attempt(urgent=True)
            else:
                await self._attempt(urgent=False)
                await self._refresh()
        except RequestError as error:
            self._missed(error)
        except Exception as error:
            if self._misses == 0:
                log.exception("the driver of %s failed; please report this", self.plan.name)
            self._missed(error)

    def _due(self) -> float:
        return max(self._next_poll, self.sensor.channel.ready_at)

    async def _attempt(self, urgent: bool) -> None:
        """One poll, and whatever must come before its values can be trusted."""
        if self._must_set_up():
            await self._set_up(urgent)
        began = monotonic()
        samples, at = await self._poll(urgent)
        # The poll goes first: once it is answered, no late reply can pass for a setting.
        if self.sensor.in_doubt or self._fixed.drifted():
            rewritten = await self._fixed.apply(urgent)
            self.sensor.in_doubt = False
            if rewritten:
                return
        if self._must_set_up() or not self._line.up:
            return
        if monotonic() - at > self.plan.stale_after:
            raise NoAnswer("the values of a poll are older than stale_after when it ends")
        self._misses = 0
        self._vitals.measured(samples, at, self._fixed.refused)
        # The beat is kept while it can be. Polls that were missed are skipped.
        on_beat = began - self._next_poll < self.plan.poll
        self._next_poll = (self._next_poll if on_beat else began) + self.plan.poll

    def _must_set_up(self) -> bool:
        return self._needs_set_up or self.sensor.driver.has_restarted

    async def _set_up(self, urgent: bool) -> None:
        self._needs_set_up = True
        if self._device.connected:
            self._refresher.forget()
        await self.sensor.connect(urgent)
        self._needs_set_up = self.sensor.driver.has_restarted = self.sensor.in_doubt = False
        self._overheard = b""
        self._device.connection += 1
        self._refresher.start_over()
        self._fixed.refused.clear()
        await self._fixed.apply(urgent)

    async def _poll(self, urgent: bool) -> tuple[Samples, float]:
        channel = self.sensor.channel
        channel.first_reply_at = None
        samples: Samples = []
        for reader in self.sensor.polled:
            samples += await self.sensor.read(reader, urgent)
        if channel.first_reply_at is None:
            raise NoAnswer(self.sensor.polled[0].refusal or "the driver asked nothing")
        return samples, channel.first_reply_at

    async def _refresh(self) -> bool:
        if self._misses or self._must_set_up() or monotonic() < self._refresh_from:
            return False
        return await self._refresher.step(self._next_poll)

    def _refresh_due(self) -> float:
        """When to look again, if that is in the future; else the next poll decides."""
        due = max(self._refresher.due, self._refresh_from)
        return due if due > monotonic() + _TIMER_GRAIN else self._due()

    def _missed(self, error: Exception) -> None:
        self._misses += 1
        self.sensor.in_doubt = True
        self._vitals.last_failure = str(error)
        # Never at once: a driver that fails before it asks would keep the event loop to itself.
        self._next_poll = monotonic() + 3 * _TIMER_GRAIN
        self._refresh_from = monotonic() + _REFRESH_HOLD
        if isinstance(error, Miswired):
            self._vitals.go_down(str(error))
        if not self._device.connected:
            self._needs_set_up = True
            if self._misses > 1:
                self._vitals.go_down(str(self._line.fault or error))
                self._next_poll += min(_FIRST_RETRY * 2 ** min(self._misses - 2, 9), _LAST_RETRY)
        elif not isinstance(error, NoAnswer):
            self._next_poll += _FIRST_RETRY
        self._vitals.publish_counters()

    def _line_changed(self, line: Line) -> None:
        if line.fault:
            self._needs_set_up = True
            self._vitals.go_down(str(line.fault))
        self._poll_now()

    def _overhear(self, data: bytes) -> None:
        self._overheard = (self._overheard + data)[-_OVERHEARD_BYTES - len(data) :]
        if self.sensor.driver.signals_restart(self._overheard):
            self._overheard = b""
            self._needs_set_up = True

    def _poll_now(self) -> None:
        """After a write or command, the measurements are the first thing to have changed."""
        self._vitals.publish_counters()
        self._next_poll = monotonic()
        self._wake()

    def _wake(self) -> None:
        if self._alarm and not self._alarm.done():
            self._alarm.set_result(None)

    async def _sleep_until(self, when: float) -> None:
        loop = asyncio.get_running_loop()
        self._alarm = loop.create_future()
        timer = loop.call_later(max(when - monotonic(), _TIMER_GRAIN), self._wake)
        try:
            await self._alarm
        finally:
            timer.cancel()
