"""What a bad line does to replies."""

import random
from collections import deque
from enum import StrEnum
from typing import TypeAlias

from bridge.drivers.api.simulator import Simulator

Pieces: TypeAlias = list[tuple[float, bytes]]
"""Bytes to send, each after a delay."""


class Fault(StrEnum):
    LOSE = "lose"
    """The whole reply is lost."""
    DROP = "drop"
    """One byte is lost."""
    FLIP = "flip"
    """One bit is flipped."""
    DOUBLE = "double"
    """One byte comes twice."""
    REPEAT = "repeat"
    """The whole reply comes twice."""
    SPLIT = "split"
    """The reply comes a byte at a time."""
    LATE = "late"
    NOISE = "noise"
    """Noise is glued to both ends."""
    WRONG_ADDRESS = "wrong_address"
    """Another address answers instead."""


class Faults:
    """Spoils the next replies as `queue` says, and the others at random by `rates`."""

    def __init__(self, seed: int = 0) -> None:
        self.queue: deque[Fault] = deque(maxlen=1000)
        self.rates: dict[Fault, float] = {}
        self.late_by = 0.7
        self._random = random.Random(seed)

    def apply(self, reply: bytes, sender: Simulator) -> Pieces:
        fault = self.queue.popleft() if self.queue else self._draw()
        if fault is None:
            return [(0, reply)]
        if fault is Fault.SPLIT:
            return [(0.0005, bytes([byte])) for byte in reply]
        if fault is Fault.LATE:
            return [(self.late_by, reply)]
        if fault is Fault.WRONG_ADDRESS:
            return [(0, sender.impostor(reply))]
        return [(0, self._damage(reply, fault))]

    def _draw(self) -> Fault | None:
        return next((f for f, rate in self.rates.items() if self._random.random() < rate), None)

    def _damage(self, reply: bytes, fault: Fault) -> bytes:
        at = self._random.randrange(len(reply))
        head = reply[:at]
        byte = reply[at]
        tail = reply[at + 1 :]
        return {
            Fault.LOSE: b"",
            Fault.DROP: head + tail,
            Fault.FLIP: head + bytes([byte ^ 1 << self._random.randrange(8)]) + tail,
            Fault.DOUBLE: head + bytes([byte, byte]) + tail,
            Fault.REPEAT: reply * 2,
            Fault.NOISE: self._random.randbytes(7) + reply + self._random.randbytes(3),
        }[fault]
