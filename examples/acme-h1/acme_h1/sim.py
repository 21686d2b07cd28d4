import math
from collections.abc import Mapping
from typing import ClassVar

from bridge.drivers.api.simulator import Simulator


class HygrometerSimulator(Simulator):
    scenarios: ClassVar[Mapping[str, str]] = {"wet": "water has condensed on the probe"}
    heater = 0
    offset = 0
    _input = b""

    def receive(self, data: bytes, now: float) -> bytes:
        self._input += data
        replies = b""
        while len(self._input) >= 6:
            frame = self._input[:6]
            sound = frame[0] == 0xA5 and sum(frame[:5]) % 256 == frame[5]
            self._input = self._input[6 if sound else 1 :]
            if sound and frame[1] == self.address:
                value = self._execute(frame[2], int.from_bytes(frame[3:5], "big"), now)
                code = frame[2] | 0x80 if value is None else frame[2]
                body = bytes([0x5A, self.address, code]) + (value or 0).to_bytes(2, signed=True)
                replies += body + bytes([sum(body) % 256])
        return replies

    def _execute(self, code: int, value: int, now: float) -> int | None:
        air = round(450 + 30 * math.sin(now))
        if code == 1 and "wet" in self.active:
            return 0x7FFF
        if code == 1:
            self.measure("humidity", (air + self.offset) / 10)
            return air + self.offset
        if code == 3 and value <= 2:
            self.heater = value
            self.obey("heater", value)
            return value
        if code == 4 and 100 <= value <= 900:
            self.offset = value - air
            self.obey("calibrate", value / 10)
            return self.offset
        return self.heater if code == 2 else None
