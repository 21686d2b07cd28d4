"""What the sensors sent and received, held against what the clients saw and were told."""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from enum import StrEnum
from time import monotonic
from typing import NamedTuple

from tests.campaign.starvation import Starvation

# The allowances, in seconds. docs/faults.md lists them.
AGE_ALLOWANCE = 0.1
NOTIFICATION_ALLOWANCE = 0.25
MAX_WAIT = 2.0
WRITE_ALLOWANCE = 0.5
_VERDICT_AFTER = 0.5


class Promise(StrEnum):
    VALUES = "true values"
    WRITES = "writes"
    RATES = "rates"
    RECOVERY = "recovery"
    RESOURCES = "resources"


class Outcome(StrEnum):
    CONFIRMED = "confirmed"
    NOT_SENT = "not sent"
    UNKNOWN = "in doubt"


class Violation(NamedTuple):
    promise: Promise
    time: float
    text: str

    def __str__(self):
        return f"{self.time:7.2f} s  {self.promise}: {self.text}"


class Sent(NamedTuple):
    measured: float
    delivered: float
    """When the wire gave up its last byte."""
    forged: bool = False


@dataclass
class Write:
    label: str
    asked: float
    ended: float | None = None
    """When the client had its answer, or left."""
    outcome: Outcome | None = None
    received: int = 0


class Record:
    def __init__(self):
        self.began = monotonic()
        self.starvation = Starvation()
        self.violations = []
        self.faults = Counter()
        self.counts = Counter()
        self.diary = deque(maxlen=5000)
        """The latest faults, for whoever looks into a violation."""
        self.sent = defaultdict(dict)
        """By tag and value, the latest time that it was sent."""
        self.newest = defaultdict(float)
        """By reader and tag, when the newest Good value that it has seen was measured."""
        self.confirmed = defaultdict(float)
        """By tag or command, when the latest write that was confirmed had been asked for."""
        self._writes = {}
        self._suspects = deque()

    def fault(self, kind, target):
        self.faults[kind] += 1
        self.diary.append((monotonic() - self.began, f"{kind}: {target}"))

    def convict(self, promise, text, when=None):
        self.violations.append(Violation(promise, (when or monotonic()) - self.began, text))

    def limit(self, promise, text, since, until, seconds):
        """At most `seconds` may lie between the two times, less what starvation took."""
        if until - since > seconds:
            self._suspects.append((promise, text, since, until, seconds))

    def judge_suspects(self):
        while self._suspects and self._suspects[0][3] < monotonic() - _VERDICT_AFTER:
            promise, text, since, until, seconds = self._suspects.popleft()
            if (took := self.starvation.elapsed(since, until)) > seconds:
                self.convict(promise, f"{text}: {took:.2f} s, of {seconds:.2f} allowed", until)
            else:
                self.counts["delays put down to starvation"] += 1

    def saw(self, reader, path, value):
        """A client has a Good value. Returns how it was sent."""
        self.counts["Good values checked"] += 1
        sent = self.sent[path].get(value)
        if sent is None:
            self.convict(Promise.VALUES, f"{reader}: {path} is a Good {value}, which was not sent")
        elif sent.forged:
            self.counts["Good values from damage that made a valid frame"] += 1
        return sent

    def saw_measurement(self, reader, device, value, when, allowance=AGE_ALLOWANCE):
        """The bridge called it Good at `when`, or later."""
        if not (sent := self.saw(reader, device.path, value)):
            return
        self.newest[reader, device.path] = max(self.newest[reader, device.path], sent.measured)
        longest = device.stale_after + allowance
        text = f"{reader}: {device.path} is Good, but older than stale_after"
        self.limit(Promise.VALUES, text, sent.delivered, when, longest)
        if sent.delivered - sent.measured > 0.2 and when - sent.measured > longest:
            self.counts["Good values that a late reply made older than stale_after"] += 1

    def asks(self, writer, path, value):
        write = self._writes[path, value] = Write(f"{writer}: {path} = {value}", monotonic())
        return write

    def answered(self, write, path, outcome):
        write.ended, write.outcome = monotonic(), outcome
        self.counts[f"writes {outcome}"] += 1
        if outcome is Outcome.CONFIRMED:
            self.confirmed[path] = write.asked
            if not write.received:
                self.convict(Promise.WRITES, f"{write.label} is confirmed, but never arrived")
        self._check_not_sent(write)

    def obeyed(self, path, value):
        now, write = monotonic(), self._writes.get((path, value))
        self.sent[path][value] = Sent(now, math.inf)  # a setting that it may now read back
        if write is None:
            self.convict(Promise.WRITES, f"{path} = {value} arrived, but nobody asked for it")
            return
        write.received += 1
        if write.received > 1:
            self.convict(Promise.WRITES, f"{write.label} arrived twice")
        self._check_not_sent(write)
        text = f"{write.label} arrived late"
        self.limit(Promise.WRITES, text, write.asked, now, MAX_WAIT + WRITE_ALLOWANCE)
        if write.ended:
            text += ", after its client had an answer or had left"
            self.limit(Promise.WRITES, text, write.ended, now, WRITE_ALLOWANCE)

    def _check_not_sent(self, write):
        if write.received and write.outcome is Outcome.NOT_SENT:
            self.convict(Promise.WRITES, f"{write.label} arrived, but was reported as not sent")
