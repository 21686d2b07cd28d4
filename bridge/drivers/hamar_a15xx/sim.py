"""A simulated A-1519 or A-1520 on a machine part that drifts in the laser's plane."""

import math
import struct
from collections.abc import Mapping
from typing import ClassVar

from bridge.drivers.api.simulator import Simulator


def _sealed(body: bytes) -> bytes:
    return body + (-sum(body) & 0xFFFF).to_bytes(2, "little")


class TargetSimulator(Simulator):
    scenarios: ClassVar[Mapping[str, str]] = {
        "still": "the part stands still",
        "no_laser": "the laser misses the target",
        "uncalibrated": "the target is not calibrated",
        "near_saturation": "the light level is 13",
        "saturated": "the light level is 15",
        "usb_active": "its USB port is in use",
        "a1520": "it is an A-1520, not an A-1519",
        "single_axis": "it has only the vertical axis",
        "radio": "replies take 100 ms, as over a radio link",
        "waits_for_scan": "asked twice in one scan of the laser, it answers at the next scan",
        "silent_until_scan": "asked twice in one scan of the laser, it does not answer",
    }

    def __init__(self, address: int = 1) -> None:
        super().__init__(address)
        self.serial_number = 12344 + address
        self.millivolts = 3900
        self.temperature = 22.5
        self.center_offsets = (120, -84)
        """In counts."""
        self.scan_time = 0.25
        self._reported_scan = -1

    def vertical(self, now: float) -> float:
        """In µm."""
        return 100 * self.address % 3000 + 400 * self._swing(now / 3)

    def horizontal(self, now: float) -> float:
        return -150 + 250 * self._swing(now / 4)

    def _swing(self, angle: float) -> float:
        return 0 if "still" in self.active else math.sin(angle)

    def receive(self, data: bytes, now: float) -> bytes:
        if self.address not in data or self.due is not None:
            return b""
        delay = 0.1 if "radio" in self.active else 0.005
        scan = math.floor(now / self.scan_time)
        if scan <= self._reported_scan and "silent_until_scan" in self.active:
            return b""
        if scan <= self._reported_scan and "waits_for_scan" in self.active:
            scan += 1
            now = scan * self.scan_time
        self._reported_scan = scan
        self.due = now + delay
        return b""

    def wake(self, now: float) -> bytes:
        device, per_micrometre = (20, 4) if "a1520" in self.active else (19, 2)
        seen = "no_laser" not in self.active
        vertical, horizontal = (
            max(-32768, min(round(position * per_micrometre), 32767)) if seen else 0
            for position in (self.vertical(now), self.horizontal(now))
        )
        if seen:
            self.measure("vertical", vertical / per_micrometre)
        state = 0 if "uncalibrated" in self.active else 3
        body = struct.pack("<BHBBB", device, self.serial_number, state, self.address, self._status)
        body += struct.pack("<hh", vertical, self.center_offsets[0])
        body += struct.pack("<Hh", self.millivolts, round(self.temperature * 16))
        if "single_axis" not in self.active:
            body += struct.pack("<hh", horizontal, self.center_offsets[1])
        return _sealed(bytes([64, len(body) + 4]) + body)

    @property
    def _status(self) -> int:
        light = 15 if "saturated" in self.active else 13 if "near_saturation" in self.active else 7
        sixty_hertz = 0b0100
        usb = "usb_active" in self.active
        no_laser = "no_laser" in self.active
        return light * 16 + sixty_hertz + usb * 2 + no_laser

    def power_cycle(self, now: float) -> bytes:
        self.due = None
        self._reported_scan = -1
        return b""

    def impostor(self, reply: bytes) -> bytes:
        body = bytearray(reply[:-2])
        body[6] = self.address % 99 + 1
        body[9] ^= 0x20
        return _sealed(bytes(body))
