"""What the sensors stated of every tag, held against the Good values that clients saw."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

from bridge.model.spec import Kind
from tests.campaign.devices import Device
from tests.campaign.record import Promise

# The allowances, in seconds. docs/faults.md lists them.
AGE_ALLOWANCE = 0.1
NOTIFICATION_ALLOWANCE = 0.25

FORGED = "Good values from damage that made a valid frame"
STREAMED = "Good values that a delayed stream made older than the bound"
UNEVEN = "Good values that uneven delays made older than the bound"


class Statement(NamedTuple):
    """When the values of one reply were true, and when they reached the bridge."""

    measured: float
    delivered: float
    """When the wire gave up its last byte."""
    forged: bool = False
    excuse: str = ""
    """STREAMED or UNEVEN, if the bridge cannot know how long it was under way."""


class Cutoff(NamedTuple):
    """What was measured before `since` may not be Good after `deadline`."""

    since: float
    deadline: float
    event: str


@dataclass(slots=True)
class TagTruth:
    device: Device
    path: str
    is_measurement: bool
    stated: dict = field(default_factory=dict)
    """By value, its latest Statement."""
    unfit: dict = field(default_factory=dict)
    """By value, when it last came in a reply that must not be published, and why not."""
    cutoff: Cutoff | None = None


class Truth:
    def __init__(self, record, devices):
        self._record = record
        self.of_device = {device: _tags_of(device) for device in devices}
        self.tags = {tag.path: tag for tags in self.of_device.values() for tag in tags.values()}
        self.newest = defaultdict(float)
        """By reader and path, when the newest Good value that it has seen was measured."""
        self._swaps = {}

    def stated(self, device, values, statement):
        tags = self.of_device[device]
        for name, value in values.items():
            if name in tags:
                tags[name].stated[value] = statement

    def unfit(self, device, values, why):
        tags = self.of_device[device]
        for name, value in values.items():
            if name in tags:
                tags[name].unfit[value] = (monotonic(), why)

    def swapped(self, device):
        if "serial_number" in self.of_device[device]:
            self._swaps[device] = monotonic()

    def written(self, path, obeyed):
        """A client has just been told that the write, which was obeyed then, is confirmed."""
        if path in self.tags:
            self.tags[path].cutoff = Cutoff(obeyed, monotonic(), "a confirmed write")

    def saw(self, reader, tag, value, when=None, allowance=AGE_ALLOWANCE):
        """The bridge called it Good at `when` or later. Without a time, only the value counts."""
        record = self._record
        record.counts["Good values checked"] += 1
        statement = tag.stated.get(value)
        if statement is None:
            why = tag.unfit.get(value, (0, "was not sent"))[1]
            record.convict(Promise.VALUES, f"{reader}: {tag.path} is a Good {value}, which {why}")
            return None
        if statement.forged:
            record.counts[FORGED] += 1
        if statement.measured > self.newest[reader, tag.path]:
            self.newest[reader, tag.path] = statement.measured
        if self._swaps and tag.path == tag.device.path:
            self._notice_swap(tag.device, statement)
        if when is None:
            return statement
        if tag.is_measurement and when - statement.measured > tag.device.stale_after:
            self._check_age(reader, tag, value, when, allowance)
        if tag.cutoff and statement.measured < tag.cutoff.since:
            text = f"{reader}: {tag.path} shows {value}, its value from before {tag.cutoff.event}"
            record.limit(Promise.VALUES, text, tag.cutoff.deadline, when, allowance)
        return statement

    def _check_age(self, reader, tag, value, when, allowance):
        record = self._record
        device = tag.device
        statement = tag.stated[value]
        good = f"{reader}: {tag.path} is a Good {value}"
        came, why = tag.unfit.get(value, (-math.inf, ""))
        if came > max(statement.delivered, when - device.stale_after):
            good += f", which {why}; else it"
        longest = device.stale_after + allowance
        text = f"{good} is older than stale_after"
        record.limit(Promise.VALUES, text, statement.delivered, when, longest)
        longest = device.oldest_measurement + allowance
        if not statement.excuse:
            text = f"{good} was measured too long ago"
            record.limit(Promise.VALUES, text, statement.measured, when, longest)
        elif when - statement.measured > longest:
            record.counts[statement.excuse] += 1

    def _notice_swap(self, device, statement):
        """Once the new sensor's measurement is out, the old one's serial number must be gone."""
        if statement.measured > self._swaps.get(device, math.inf):
            cutoff = Cutoff(self._swaps.pop(device), monotonic(), "a swap")
            self.of_device[device]["serial_number"].cutoff = cutoff


def _tags_of(device):
    return {
        spec.name: TagTruth(device, f"{device.name}.{spec.name}", spec.kind is Kind.MEASUREMENT)
        for spec in device.tags
    }
