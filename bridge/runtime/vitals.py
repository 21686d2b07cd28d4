"""Whether a device is alive and well, and what its tags show when it is not."""

import asyncio
import logging
from time import monotonic, time

from bridge.model.sample import Quality, Sample
from bridge.model.spec import Kind
from bridge.model.status import COUNTERS, Health, Link
from bridge.model.tag import Tag
from bridge.model.text import printable
from bridge.runtime.reader import Samples, publish
from bridge.runtime.sensor import Sensor

log = logging.getLogger(__name__)

_WORST_FIRST = (
    Health.FAILURE,
    Health.CHECK_FUNCTION,
    Health.OFF_SPEC,
    Health.MAINTENANCE_REQUIRED,
)
_HEALTH = {
    Quality.DEVICE_FAULT: Health.FAILURE,
    Quality.OUT_OF_SERVICE: Health.CHECK_FUNCTION,
    Quality.UNCERTAIN: Health.OFF_SPEC,
}
# Counting every request aloud would double the notifications of a fast device.
_COUNT_EVERY = 1.0


class Vitals:
    """Its timer runs apart from the line, so tags go Bad on time whatever the line is doing."""

    def __init__(self, sensor: Sensor, stale_after: float) -> None:
        self._sensor = sensor
        self._device = sensor.device
        self.stale_after = stale_after
        self._polled = [tag for reader in sensor.polled for tag in reader.tags]
        self._measurements = [tag for tag in self._polled if tag.spec.kind is Kind.MEASUREMENT]
        self._measured_at = 0.0
        self._counted_at = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = 0.0
        self._seen_before = False
        self.last_failure = "no answer"
        for counter in COUNTERS:
            value = self._device.tags[counter.name].sample.value
            sensor.channel.counts[counter.name] = value if isinstance(value, int) else 0

    def measured(self, samples: Samples, at: float, refused: dict[Tag, str]) -> None:
        """Publish a poll whose oldest reply arrived `at`."""
        if not self._device.connected:
            self._come_up()
        if refused:
            self._sensor.mark(self._measurements, Quality.DEVICE_FAULT)
            samples = [pair for pair in samples if pair[0].spec.kind is not Kind.MEASUREMENT]
        publish(samples)
        self._device.set_status(Link.UP, *self._health(refused))
        self._measured_at = at
        if self._timer is None or self._timer_at > at + self.stale_after:
            self.stop()
            self._check_at(at + self.stale_after)
        if at > self._counted_at + _COUNT_EVERY:
            self.publish_counters()

    def go_down(self, reason: str) -> None:
        self.stop()
        if self._device.status.link is not Link.DOWN:
            log.warning("%s is gone: %s", self._device.name, printable(reason))
        self._sensor.mark(self._sensor.reader_of, Quality.NO_COMMUNICATION)
        self._device.set_status(Link.DOWN, Health.FAILURE, reason)
        self.publish_counters()

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def check_soon(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._check_at(0)

    def publish_counters(self) -> None:
        self._counted_at = monotonic()
        for counter in COUNTERS:
            tag, count = self._device.tags[counter.name], self._sensor.channel.counts[counter.name]
            if tag.sample.value != count % 2**32:
                tag.publish(Sample(count % 2**32, Quality.GOOD, time()))

    def _come_up(self) -> None:
        log.info("%s is %s", self._device.name, "back" if self._seen_before else "connected")
        self._sensor.channel.counts["reconnects"] += self._seen_before
        self._seen_before = True
        self._counted_at = 0
        self._device.connection += 1
        for reader in self._sensor.readers:
            if not reader.polled and reader.tags[0].sample.quality is Quality.NO_COMMUNICATION:
                self._sensor.mark(reader.tags, Quality.WAITING)
                self._sensor.unread[reader] = None

    def _health(self, refused: dict[Tag, str]) -> tuple[Health, str]:
        found = dict(self._sensor.driver.conditions)
        for tag, why in refused.items():
            found[f"the sensor does not take the setting {tag.spec.name}: {why}"] = Health.FAILURE
        for tag in self._measurements:
            health = _HEALTH.get(tag.sample.quality)
            if health and health not in found.values():
                refusal = self._sensor.reader_of[tag].refusal
                found[refusal or f"{tag.spec.name}: {tag.sample.quality.meaning}"] = health
        if not found:
            return Health.NORMAL, ""
        reasons = sorted(found, key=lambda reason: _WORST_FIRST.index(found[reason]))
        return found[reasons[0]], "; ".join(reasons)

    def _check_at(self, deadline: float) -> None:
        # One timer that looks again when it fires costs less than a new one for every sample.
        self._timer_at = deadline
        delay = max(deadline - monotonic(), 0.001)
        self._timer = asyncio.get_running_loop().call_later(delay, self._check)

    def _check(self) -> None:
        now = monotonic() + 0.001
        if now < self._measured_at + self.stale_after:
            self._check_at(self._measured_at + self.stale_after)
        elif now < self._sensor.channel.replied_at + self.stale_after:
            # It answers, but a long command or a crowded line keeps the polls away.
            usable = (tag for tag in self._polled if tag.sample.quality.usable)
            self._sensor.mark(usable, Quality.NO_COMMUNICATION)
            reason = "the sensor answers, but no measurement came within stale_after"
            self._device.set_status(Link.UP, Health.FAILURE, reason)
            self._check_at(self._sensor.channel.replied_at + self.stale_after)
        else:
            self.go_down(self.last_failure)
