"""The loop that keeps one device connected, set up and polled.

Invariants:
- A poll is published only with the consent of `trust`.
- A poll that is older than `stale_after` when it ends is not published.
- No failure is followed by another attempt without a wait.
"""

import asyncio
import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from time import monotonic

from bridge.drivers.api.driver import Miswired
from bridge.link import causes
from bridge.link.channel import Channel
from bridge.link.fencing import Fencing
from bridge.link.line import Line
from bridge.link.listening import Listening
from bridge.link.pairing import Pairing
from bridge.link.patience import Patience
from bridge.model.errors import NoAnswer, OutOfStep, RequestError
from bridge.model.sample import Quality, Sample
from bridge.model.spec import Kind
from bridge.model.status import Health, Link
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.runtime.notices import Notices
from bridge.runtime.plan import DevicePlan
from bridge.runtime.reader import Samples
from bridge.runtime.requests import Requests
from bridge.runtime.sensor import Sensor
from bridge.runtime.trust import Trust
from bridge.runtime.vitals import Vitals

log = logging.getLogger(__name__)

_FIRST_RETRY = 0.1
_LAST_RETRY = 2.0
# After a failure the polls come first, so that a refresh that fails too makes nothing Bad.
_REFRESH_HOLD = 1.0
_REPEAT_MARGIN = 0.03
_TIMER_GRAIN = 0.001


class Supervisor:
    """`plant` has all supervisors by name, this one too."""

    def __init__(
        self, plan: DevicePlan, store: TagStore, line: Line, plant: Mapping[str, "Supervisor"]
    ) -> None:
        self.plan = plan
        self._device = store.devices[plan.name]
        self._budget = store.budget
        self._wakeups = store.wakeups
        self._line = line
        self._plant = plant
        self._channel = Channel(line, plan.timeout, plan.pause, plan.profile.spacing)
        self.sensor = Sensor(plan, self._device, self._channel)
        self.sensor.driver.neighbours = self._neighbours_by_address
        self._channel.pairing = self._choose_pairing()
        self._channel.pairing.discredited.watch(self._discredit)
        self._notices = Notices(plan.name, store)
        self._vitals = Vitals(self.sensor, plan.stale_after, store, self._notices)
        self._trust: Trust = Trust(
            plan,
            self.sensor,
            self._notices,
            lambda: (other._trust.identity for other in self._neighbours()),
        )
        self._refresher = self._trust.refresher
        self._requests = Requests(self.sensor, self._poll_now)
        self._polls_identify = any(Kind.IDENTITY in reader.kinds for reader in self.sensor.polled)
        self._misses = 0
        self._next_poll = 0.0
        self._refresh_from = 0.0
        self._alarm: asyncio.Future[None] | None = None

    async def run(self) -> None:
        """Serve until cancelled."""
        line = self._line
        self._device.backend = self._requests
        line.askers.add(self._channel)
        line.changed.watch(self._line_changed)
        line.doubted.watch(self._line_doubted)
        line.unasked.watch(self._overhear)
        self._line_changed(line)
        try:
            while True:
                await self._step()
        finally:
            line.askers.discard(self._channel)
            line.longest_silence = math.inf  # the line may stay, for another kind of device
            line.changed.unwatch(self._line_changed)
            line.doubted.unwatch(self._line_doubted)
            line.unasked.unwatch(self._overhear)
            self._device.backend = None
            await self._requests.finish()
            self._channel.pairing.close()
            self._vitals.stop()
            self._notices.close()
            self.sensor.mark(self.sensor.reader_of, Quality.NO_COMMUNICATION)
            self._device.set_status(Link.STARTING, Health.FAILURE, "the bridge is not asking it")

    def release(self) -> None:
        """Once `run` has ended. Its parts refer back to it, so it would not be freed otherwise."""
        self.sensor.driver.neighbours = dict
        self._channel.pairing.discredited.unwatch(self._discredit)
        self._refresher.close()
        del self._trust, self._refresher, self._requests

    def can_follow(self, plan: DevicePlan) -> bool:
        """Whether a new plan differs only in what a neighbour or `set_address` can change."""
        mine = replace(self.plan, stale_after=plan.stale_after, shared=plan.shared)
        return plan in (mine, replace(mine, address=self.sensor.driver.address))

    def follow(self, plan: DevicePlan) -> None:
        self.plan = plan
        self._vitals.stale_after = plan.stale_after
        self._vitals.check_soon()

    def read_soon(self, tags: set[Tag], before: float) -> dict[Tag, Sample]:
        """Read those first that are unknown or older than `before`. Returns the old samples."""
        outdated = self.sensor.outdated(tags, before)
        self.sensor.unread |= dict.fromkeys(self.sensor.reader_of[tag] for tag in outdated)
        self.sensor.read_first(tags)
        if outdated:
            self._wake()
        return outdated

    def _choose_pairing(self) -> Pairing:
        if own := self.sensor.driver.pairing():
            return own
        if len(self.sensor.driver.fences()) > 1:
            return Fencing(self._line, self.sensor.driver.fences)
        profile = self.plan.profile
        listening = Patience if profile.needs_patience else Listening
        return listening(self._line, self.plan.timeout, profile.streams, self._too_late)

    def _neighbours(self) -> Iterator["Supervisor"]:
        names = self.plan.neighbours.values()
        return (self._plant[name] for name in names if name in self._plant)

    def _neighbours_by_address(self) -> dict[int, str]:
        """Where they are now, and where the configuration will look for them at the next start."""
        moved = {other.sensor.driver.address: other.plan.name for other in self._neighbours()}
        return {**self.plan.neighbours, **moved}

    async def _step(self) -> None:
        try:
            if not self._line.up:
                await self._sleep_until(monotonic() + _LAST_RETRY)
            elif monotonic() + _TIMER_GRAIN < (due := self._due()):
                if not (self._may_refresh() and await self._refresher.step(self._next_poll)):
                    await self._sleep_until(self._look_again_at(due))
                    self._drop_backlog()
            elif self._channel.misses > 1 and self.plan.shared:
                async with self._line.turns.rationed(self._line.stalls):
                    await self._attempt(urgent=True)
            else:
                await self._attempt(urgent=self._misses > 1)
                if self._may_refresh():
                    await self._refresher.step(self._next_poll)
        except OutOfStep:
            self._next_poll = min(self._next_poll, monotonic())
            await asyncio.sleep(0)
        except RequestError as error:
            self._missed(error)
        except Exception as error:
            if self._misses == 0:
                log.exception("the driver of %s failed; please report this", self.plan.name)
            self._missed(error)

    def _drop_backlog(self) -> None:
        """What a lost stream has sent while it was left alone would be too old, and so a miss."""
        if self.plan.profile.streams and not self._device.connected:
            self._line.input.clear()

    def _due(self) -> float:
        channel = self._channel
        quiet_until = channel.pairing.quiet_until
        return max(self._next_poll, channel.ready_at, channel.rest_until, quiet_until)

    async def _attempt(self, urgent: bool) -> None:
        """One poll, and whatever must come before its values can be trusted."""
        trust = self._trust
        if trust.must_set_up():
            await trust.set_up(urgent)
        if trust.needs_settings:
            await trust.apply_settings(urgent)
        differences = trust.differences()
        requests = self._channel.counts["requests"]
        planned = self._next_poll
        began = monotonic()
        samples, at = await self._poll(urgent)
        too_old = monotonic() - at > self.plan.stale_after
        if self._channel.was_unready:
            trust.doubt_after_refusals(samples)
        is_verified = not trust.must_verify() or await trust.verify(urgent)
        if not is_verified or trust.must_set_up() or not self._line.up:
            return
        if too_old:
            self._line.input.clear()  # the rest of a stream's backlog is no newer
            raise NoAnswer("the values of a poll are older than stale_after when it ends")
        if monotonic() - at > self.plan.stale_after or differences != trust.differences():
            return
        pause = self._channel.pairing.quiet_until - at
        if pause > 0 and pause + self.plan.poll_cost > self.plan.stale_after:
            return  # it would expire in the pause that follows, and be Good only for a moment
        self._misses = 0
        self._vitals.measured(samples, at, trust.fixed.refused, differences)
        if self._next_poll != planned and self._next_poll > at:
            return  # a write came between its requests, and the poll after that is still due
        self._plan_next_poll(began, self._channel.counts["requests"] - requests)
        if self.plan.profile.streams and not self._line.input.buffer:
            # A read that came along with the frame is answered before the next wait is set up.
            await asyncio.sleep(0)

    def _plan_next_poll(self, began: float, asked: int) -> None:
        # The beat is kept while it can be. Polls that were missed are skipped.
        on_beat = began - self._next_poll < self.plan.poll
        self._next_poll = (self._next_poll if on_beat else began) + self.plan.poll
        if asked and self._next_poll <= (now := monotonic()):
            # On a shared line, the neighbours' exchanges took part of that time.
            self._budget.poll_is_behind(now - began, asked * (1 + len(self.plan.neighbours)))

    async def _poll(self, urgent: bool) -> tuple[Samples, float]:
        samples: Samples = []
        first_reply_at = None
        for reader in self.sensor.polled:
            samples += await self.sensor.read(reader, urgent)
            first_reply_at = first_reply_at or self._channel.first_reply_at
        if first_reply_at is None:
            raise NoAnswer(self.sensor.polled[0].refusal or "the driver asked nothing")
        if self._polls_identify:
            self._trust.identity.check(samples)
        return samples, first_reply_at

    def _may_refresh(self) -> bool:
        now = monotonic()
        if self._refresher.due > now or self._misses or self._trust.must_set_up():
            return False
        held_until = max(self._refresh_from, self._channel.pairing.quiet_until)
        return now >= held_until and self._device.connected

    def _look_again_at(self, poll_due: float) -> float:
        """When a refresh falls due, if that is in the future and before the poll."""
        if self._refresher.due >= poll_due:
            return poll_due
        due = max(self._refresher.due, self._refresh_from, self._channel.pairing.quiet_until)
        return min(poll_due, due if due > monotonic() + _TIMER_GRAIN else self._due())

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
            self._trust.lose()
            if self._misses > 1:
                self._vitals.go_down(str(self._line.fault or error))
                backoff = min(_FIRST_RETRY * 2 ** min(self._misses - 2, 9), _LAST_RETRY)
                self._next_poll += min(backoff, self._channel.pairing.longest_backoff)
        elif not isinstance(error, NoAnswer):
            self._next_poll += _FIRST_RETRY
        else:
            self._repeat_in_time()
        self._vitals.publish_counters()

    def _repeat_in_time(self) -> None:
        """After a long command, the usual rest after a time-out would make one lost frame Bad."""
        latest = self._vitals.expires_at - self.plan.poll_cost - _REPEAT_MARGIN
        if self._channel.misses == 1 and monotonic() < self._vitals.expires_at:
            self._channel.rest_until = min(self._channel.rest_until, latest)

    def _too_late(self) -> None:
        self._discredit(causes.LATE)
        self._poll_now()

    def _discredit(self, reason: str) -> None:
        self._trust.lose()
        self._vitals.go_down(reason)

    def _line_changed(self, line: Line) -> None:
        if line.fault:
            self._trust.lose()
            self._vitals.go_down(str(line.fault))
        else:
            self._channel.pairing.opened()
        self._poll_now()

    def _line_doubted(self, line: Line) -> None:
        if not self._channel.misses:
            self._poll_now()

    def _overhear(self, data: bytes) -> None:
        if self._trust.shows_a_restart(data):
            self._trust.lose()
            self._poll_now()

    def _poll_now(self) -> None:
        """After a write or command, the measurements are the first thing to have changed."""
        self._vitals.publish_counters()
        self._next_poll = monotonic()
        self._wake()

    def _wake(self) -> None:
        if self._alarm and not self._alarm.done():
            self._alarm.set_result(None)

    async def _sleep_until(self, when: float) -> None:
        self._alarm = asyncio.get_running_loop().create_future()
        tick = self._wakeups.add(self._alarm, when)
        try:
            await self._alarm
        finally:
            self._wakeups.remove(self._alarm, tick)
