"""Whether a device is alive and well, and what its tags show when it is not."""

import logging
import math
from operator import attrgetter
from time import monotonic, time

from bridge.link import causes
from bridge.model.sample import Quality, Sample
from bridge.model.spec import Kind
from bridge.model.status import COUNTERS, Health, Link
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.text import printable
from bridge.runtime.notices import Notices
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
_WELL = (Link.UP, Health.NORMAL, "")
_QUALITY = attrgetter("quality")
# Counting every request aloud would double the notifications of a fast device.
_COUNT_EVERY = 1.0
_LOOK_AGAIN = 0.05


class Vitals:
    """It checks apart from the line, so tags go Bad on time whatever the line is doing."""

    def __init__(
        self, sensor: Sensor, stale_after: float, store: TagStore, notices: Notices
    ) -> None:
        self._expiry = store.expiry
        self._stalls = store.stalls
        self._notices = notices
        self._sensor = sensor
        self._device = sensor.device
        self.stale_after = stale_after
        self._polled = [tag for reader in sensor.polled for tag in reader.tags]
        self._measurements = [tag for tag in self._polled if tag.spec.kind is Kind.MEASUREMENT]
        self._measured_at = 0.0
        self._counted_at = 0.0
        self._check_due = math.inf
        self._seen_before = False
        self.last_failure = ""
        """Why the polls since the last measurement have failed."""
        for counter in COUNTERS:
            value = self._device.tags[counter.name].sample.value
            sensor.channel.counts[counter.name] = value if isinstance(value, int) else 0

    @property
    def expires_at(self) -> float:
        return self._measured_at + self.stale_after

    def measured(
        self, samples: Samples, at: float, refused: dict[Tag, str], differences: dict[str, Health]
    ) -> None:
        """Publish a poll whose oldest reply arrived `at`."""
        if not self._device.connected:
            self._come_up()
        if refused:
            self._sensor.mark(self._measurements, Quality.DEVICE_FAULT)
            samples = [pair for pair in samples if pair[0].spec.kind is not Kind.MEASUREMENT]
        publish(samples, at)
        if refused or differences or not self._is_still_well():
            self._set_status(Link.UP, *self._health(refused, differences))
        self._measured_at = at
        self.last_failure = ""
        if self._check_due > at + self.stale_after:
            self._check_at(at + self.stale_after)
        if at > self._counted_at + _COUNT_EVERY:
            self.publish_counters()
        # Derived tags follow now, so they miss no poll even if the next is already in the buffer.
        if self._expiry.follow_ups:
            self._expiry.run_due()

    def go_down(self, reason: str) -> None:
        self.stop()
        if self._device.status.link is not Link.DOWN:
            log.warning("%s is gone: %s", self._device.name, printable(reason))
            self._notices.forget_said()  # each outage gets its own causes
            self._notices.mark_said(reason)
        self._sensor.mark(self._sensor.reader_of, Quality.NO_COMMUNICATION)
        self._set_status(Link.DOWN, Health.FAILURE, reason)
        self.publish_counters()

    def stop(self) -> None:
        self._expiry.cancel(self._check)
        self._check_due = math.inf

    def check_soon(self) -> None:
        if self._check_due < math.inf:
            self._check_at(0)

    def publish_counters(self) -> None:
        self._counted_at = monotonic()
        for counter in COUNTERS:
            tag = self._device.tags[counter.name]
            count = self._sensor.channel.counts[counter.name]
            if tag.sample.value != count % 2**32:
                tag.publish(Sample(count % 2**32, Quality.GOOD, time()))

    def _set_status(self, link: Link, health: Health, reason: str) -> None:
        self._notices.advise(self._sensor.channel.advice)
        is_new = reason and reason != self._device.status.reason
        if is_new and not self._sensor.mistakes.are_all_of(reason):
            self._notices.say(reason)
        self._device.set_status(link, health, reason)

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

    def _is_still_well(self) -> bool:
        """Whether the status shows no trouble, and `_health` would find none."""
        sensor = self._sensor
        if sensor.driver.conditions or sensor.mistakes.standing:
            return False
        if sensor.channel.advice != self._notices.advice or self._device.status[:3] != _WELL:
            return False
        return _HEALTH.keys().isdisjoint(map(_QUALITY, self._measurements))

    def _health(
        self, refused: dict[Tag, str], differences: dict[str, Health]
    ) -> tuple[Health, str]:
        found = self._sensor.driver.conditions | differences
        if self._sensor.mistakes.standing:
            found |= self._sensor.mistakes.standing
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
        # One check that looks again when it is due costs less than a new one for every sample.
        self._check_due = deadline
        self._expiry.set(self._check, deadline)

    def _check(self) -> None:
        now = monotonic()
        channel = self._sensor.channel
        alive_at = max(channel.alive_at, channel.excused_until)
        alive_until = alive_at + self.stale_after
        if now < self.expires_at:
            self._check_at(self.expires_at)
        elif self._stalls.arrival(now) < now and not channel.misses:
            # The sensor has had no chance to answer, so only its values are too old.
            self._expire("the bridge itself stood still for longer than stale_after")
            self._expire_diagnostics()
            self._check_at(now + self.stale_after)
        elif now < alive_until and alive_at > self.expires_at:
            self._expire(self._why_no_measurement())
            self._check_at(alive_until)
        elif now < alive_until and channel.misses < 2:
            # A sensor that falls silent has often answered something after its last measurement.
            # Only its next exchanges tell whether it has a fault or is gone.
            self._expire_values()
            self._check_at(min(alive_until, now + _LOOK_AGAIN))
        elif self.last_failure or channel.misses or channel.pairing.asking:
            self.go_down(self.last_failure or causes.SILENT)
        else:
            self.go_down("its line was too busy to ask it; raise stale_after, or poll less often")

    def _why_no_measurement(self) -> str:
        if self._sensor.channel.misses:
            reason = self.last_failure or causes.SILENT
            self._notices.mark_said(reason)  # the log gets it in a moment, if the sensor is gone
            return reason
        # A long command, a crowded line or slow measurements keep the values away.
        reason = "the sensor answers, but no measurement came within stale_after"
        return f"{reason}: {self.last_failure}" if self.last_failure else reason

    def _expire(self, reason: str) -> None:
        self._expire_values()
        self._set_status(Link.UP, Health.FAILURE, reason)

    def _expire_diagnostics(self) -> None:
        """Settings stay, since a restart during the stall shows only against their old values."""
        sensor = self._sensor
        for tag, reader in sensor.reader_of.items():
            if tag.spec.kind is Kind.DIAGNOSTIC and tag.quality.usable and not reader.polled:
                sensor.mark((tag,), Quality.NO_COMMUNICATION)
                sensor.unread[reader] = None

    def _expire_values(self) -> None:
        usable = (tag for tag in self._polled if tag.sample.quality.usable)
        self._sensor.mark(usable, Quality.NO_COMMUNICATION)
