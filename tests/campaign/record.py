"""What happened in a campaign: its faults, its frames, and the promises that were broken."""

from collections import Counter, deque
from enum import StrEnum
from time import monotonic
from typing import NamedTuple

from tests.campaign.starvation import Starvation

_VERDICT_AFTER = 0.5


class Promise(StrEnum):
    VALUES = "true values"
    WRITES = "writes"
    RATES = "rates"
    RECOVERY = "recovery"
    RESOURCES = "resources"


class Violation(NamedTuple):
    promise: Promise
    time: float
    text: str

    def __str__(self):
        return f"{self.time:7.2f} s  {self.promise}: {self.text}"


class Record:
    def __init__(self):
        self.began = monotonic()
        self.starvation = Starvation()
        self.violations = []
        self.faults = Counter()
        self.counts = Counter()
        self.diary = deque(maxlen=30_000)
        """The latest events, as a time, a port's name or None, words, and perhaps bytes."""
        self.before_the_first = []
        """The diary as it stood at the first violation."""
        self._suspects = deque()

    def note(self, words, port=None):
        self.diary.append((monotonic(), port, words, b""))

    def fault(self, kind, target, port=None):
        self.faults[kind] += 1
        self.note(f"FAULT {kind}: {target}", port)

    def convict(self, promise, text, when=None):
        if not self.violations:
            self.before_the_first = list(self.diary)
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
