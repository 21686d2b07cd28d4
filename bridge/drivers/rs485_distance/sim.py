"""A simulated RS-485 distance sensor in front of an object that swings to and fro."""

import math
from collections.abc import Mapping
from typing import ClassVar

from bridge.drivers.api.simulator import Simulator

_FRAME_TIME = 8 * 10 / 19200


def _sealed(body: bytes) -> bytes:
    return body + sum(body).to_bytes(2, "little")


class DistanceSimulator(Simulator):
    scenarios: ClassVar[Mapping[str, str]] = {
        "still": "the object stands still",
        "streams_at_power_up": "it streams after every power cut, as when it left the factory",
    }

    def __init__(self, address: int = 1) -> None:
        super().__init__(address)
        self.delay = 0.01
        self.temperature = 24
        self.streaming = False
        self.points = {0: 1000, 10: 5000}
        """Counting steps by tenths of the range."""
        self._taught = 0
        self._input = b""
        self._pending: int | None = None
        """The instruction that is answered when the delay is over."""

    def steps(self, now: float) -> int:
        swing = 0 if "still" in self.active else math.sin(now / 2 + self.address)
        return round(3000 + 1800 * swing)

    def value(self, now: float) -> int:
        steps = self.steps(now)
        below = max(((s, t) for t, s in self.points.items() if s <= steps), default=None)
        above = min(((s, t) for t, s in self.points.items() if s > steps), default=None)
        if below and above:
            tenths = below[1] + (above[1] - below[1]) * (steps - below[0]) / (above[0] - below[0])
        else:
            tenths = (below or above or (0, 0))[1]
        return round(tenths * 102.3)

    def receive(self, data: bytes, now: float) -> bytes:
        self._input += data
        while len(self._input) >= 8:
            frame = self._input[:8]
            sound = frame[0] == 2 and frame[5] == 3 and frame == _sealed(frame[:6])
            self._input = self._input[8 if sound else 1 :]
            if sound and frame[1] == self.address:
                self._execute(frame[2], frame[3] + 256 * frame[4], now)
        return b""

    def _execute(self, instruction: int, argument: int, now: float) -> None:
        if instruction in (0x80, 0x81):
            self.streaming |= instruction == 0x81
            self._reply_later(instruction, now)
        elif instruction == 0x82:
            self.streaming = False
            self.due = None
        elif instruction == 0x92 and argument < 32:
            self.address = argument
            self.obey("set_address", argument)
        elif instruction == 0x94:
            self.delay = argument / 1e6
            self.obey("set_delay", argument)
        elif instruction == 0x90 and argument <= 10:
            self._teach(argument, "teach_point", argument * 10, now)
        elif instruction == 0x95:
            self._teach(0, "teach_zero", None, now)
        elif instruction == 0x96:
            self._teach(10, "teach_span", None, now)

    def _teach(self, tenth: int, name: str, argument: int | None, now: float) -> None:
        self._taught = self.steps(now)
        self.points[tenth] = self._taught
        self.obey(name, argument)
        self._reply_later(0x90, now)

    def _reply_later(self, instruction: int, now: float) -> None:
        self._pending = instruction
        self.due = now + self.delay

    def wake(self, now: float) -> bytes:
        pending = self._pending
        self._pending = None
        if self.streaming:
            self.due = now + self.delay + _FRAME_TIME
        if pending == 0x90:
            return self._reply(self.address, self._taught)
        value = self.value(now)
        self.measure("raw", value)
        return self._reply(self.address, value)

    def power_cycle(self, now: float) -> bytes:
        self._input = b""
        self._pending = None
        self.streaming = "streams_at_power_up" in self.active
        self.due = now + self.delay if self.streaming else None
        return b""

    def impostor(self, reply: bytes) -> bytes:
        value = int.from_bytes(reply[2:4], "little")
        return self._reply(self.address ^ 16, (value + 512) % 1024)

    def _reply(self, address: int, value: int) -> bytes:
        return _sealed(bytes([2, address, value % 256, value // 256, self.temperature % 256, 3]))
