"""What the server remembers about each address that writes, across its connections."""

from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

from bridge.modbus.layout import Entry
from bridge.modbus.refusal import Code
from bridge.model.audit import Caller
from bridge.model.device import Device
from bridge.model.sample import Sample, Scalar
from bridge.model.spec import Role

UNLOCKED_FOR = 10.0
REMEMBERED_FOR = 10.0


class Piece(NamedTuple):
    """The part of a write that falls on one entry."""

    entry: Entry
    data: bytes
    keep: int = 0
    """The bits that a mask write leaves as they are."""

    def merged(self, held: bytes) -> bytes:
        if not self.keep:
            return self.data
        word = int.from_bytes(held, "big") & self.keep | int.from_bytes(self.data, "big")
        return word.to_bytes(2, "big")


@dataclass
class Answer:
    """A writer's latest request for one tag or coil, and what it got."""

    request: object
    code: Code | None
    connection: int
    asked_at: float
    outdated: Sample | None = None
    """The read-back from before a write whose end the writer did not wait for."""


class Writer:
    def __init__(self, host: str) -> None:
        # The map decides what can be reached, so the role does not.
        self.caller = Caller("modbus", "writer", host, Role.ENGINEER)
        self.levels: dict[Entry, int] = {}
        """What it last put in each command coil or trigger. Its first 0 makes the key."""
        self.arguments: dict[Entry, Scalar | None] = {}
        self.answers: dict[object, Answer] = {}
        self._unlocked_at: dict[tuple[int, str], float] = {}

    def unlock(self, entry: Entry) -> None:
        self._unlocked_at[entry.unit, entry.device] = monotonic()

    def lock(self, entry: Entry) -> None:
        self._unlocked_at.pop((entry.unit, entry.device), None)

    def has_unlocked(self, entry: Entry) -> bool:
        since = self._unlocked_at.get((entry.unit, entry.device))
        return since is not None and monotonic() - since < UNLOCKED_FOR

    def remember(self, subject: object, request: object, device: Device, code: Code | None) -> None:
        self.answers[subject] = Answer(request, code, device.connection, monotonic())

    def repeated(self, subject: object, request: object, device: Device) -> Answer | None:
        """The answer to the same request, if it still stands. Each repeat renews it."""
        answer, now = self.answers.get(subject), monotonic()
        if answer is None or (answer.request, answer.connection) != (request, device.connection):
            return None
        if now - answer.asked_at >= REMEMBERED_FOR:
            return None
        answer.asked_at = now
        return answer
