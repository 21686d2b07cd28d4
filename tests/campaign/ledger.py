"""The writes that clients asked for, held against what the bridge sent and the sensor did."""

from collections import defaultdict
from dataclasses import dataclass
from enum import StrEnum
from time import monotonic

from tests.campaign.families import TAUGHT_STEPS
from tests.campaign.record import Promise

MAX_WAIT = 2.0
WRITE_ALLOWANCE = 0.5
"""docs/faults.md lists it."""


class Outcome(StrEnum):
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    NOT_SENT = "not sent"
    UNKNOWN = "in doubt"


@dataclass
class Write:
    path: str
    label: str
    asked: float
    ended: float | None = None
    """When the client had its answer, or left."""
    outcome: Outcome | None = None
    sent: int = 0
    obeyed: float | None = None
    refused: bool = False


class Ledger:
    def __init__(self, record, truth):
        self._record = record
        self._truth = truth
        self._writes = {}
        self.confirmed = defaultdict(float)
        """By tag or command, when the latest write that was confirmed had been asked for."""

    def asks(self, writer, path, value):
        write = Write(path, f"{writer}: {path} = {value}", monotonic())
        self._writes[path, value] = write
        self._record.note(write.label)
        return write

    def sent(self, path, value):
        """The bridge has put it on the line. Returns the Write, if there is one."""
        record = self._record
        write = self._writes.get((path, value))
        if write is None:
            record.convict(Promise.WRITES, f"{path} = {value} was sent, but nobody asked for it")
            return None
        write.sent += 1
        if write.sent > 1:
            record.convict(Promise.WRITES, f"{write.label} was sent twice")
        text = f"{write.label} was sent late"
        record.limit(Promise.WRITES, text, write.asked, monotonic(), MAX_WAIT + WRITE_ALLOWANCE)
        if write.ended:
            text += ", after its client had an answer or had left"
            record.limit(Promise.WRITES, text, write.ended, monotonic(), WRITE_ALLOWANCE)
        return write

    def heard(self, write, obeyed=False, refused=False):
        """What the sensor made of it. Neither, if it was lost on the way."""
        if obeyed:
            write.obeyed = monotonic()
        write.refused |= refused
        self._check_outcome(write)

    def answered(self, write, outcome, steps=None):
        """`steps` is the result of a teach, where the client gets it."""
        record = self._record
        write.ended = monotonic()
        write.outcome = outcome
        record.counts[f"writes {outcome}"] += 1
        record.note(f"{write.label}: {outcome}")
        self._check_outcome(write)
        if outcome is Outcome.CONFIRMED and write.obeyed:
            self.confirmed[write.path] = write.asked
            self._truth.written(write.path, write.obeyed)
        if steps not in (None, TAUGHT_STEPS):
            text = f"{write.label} gave {steps}, the reply to another request"
            record.convict(Promise.WRITES, text)

    def _check_outcome(self, write):
        wrong = None
        if write.outcome is Outcome.CONFIRMED and not write.obeyed:
            wrong = "is confirmed, but " + ("the sensor refused" if write.refused else "never came")
        elif write.outcome is Outcome.REFUSED and write.obeyed:
            wrong = "was obeyed, but is reported as refused"
        elif write.outcome is Outcome.NOT_SENT and write.sent:
            wrong = "was sent, but is reported as not sent"
        if wrong:
            self._record.convict(Promise.WRITES, f"{write.label} {wrong}")
