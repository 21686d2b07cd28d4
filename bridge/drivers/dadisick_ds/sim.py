"""A simulated DS that watches a crane travel to and fro."""

import math
import struct
from collections.abc import Callable, Mapping
from functools import reduce
from operator import xor
from typing import ClassVar

from bridge.drivers.api.simulator import Simulator
from bridge.drivers.dadisick_ds.sim_tables import ANY_ERROR, FLAGS, METHODS, PARAMETERS, SERVICE

_START = b"\x02\x02\x02\x02\x00\x00\x00"
_MIDDLE = 12.0
_SWING = 10.5
_PACE = 0.15
_NEWER_VARIABLES = (0x0C, 0xA8, 0x1A0)


def _xor(body: bytes) -> int:
    return reduce(xor, body, 0)


def _sealed(body: bytes) -> bytes:
    return b"\x02\x02\x02\x02" + struct.pack(">I", len(body)) + body + bytes([_xor(body)])


def _error(code: int) -> bytes:
    return b"sFA" + struct.pack(">H", code)


def _flex(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode("latin-1")


def _padded(address: str) -> bytes:
    return ".".join(part.zfill(3) for part in address.split(".")).encode()


class DsSimulator(Simulator):
    scenarios: ClassVar[Mapping[str, str]] = {
        "still": "the crane stands still",
        "at_zero": "the crane stands where the distance is exactly 0",
        "blocked": "the beam is blocked: distance 0, with level and plausibility errors",
        "extrapolating": "the beam is broken briefly: the plausibility warning is set",
        "dirty": "the lens is dirty: the level warning is set",
        "laser_ageing": "the laser warning is set",
        "laser_fault": "the laser has failed",
        "warm": "the temperature warning is set",
        "overheated": "the temperature error is set",
        "not_ready": "the sensor says that it is not ready, but measures",
        "old_firmware": "acceleration, the FPGA version and the velocity filter are missing",
        "other_firmware": "the firmware's version is not the manual's",
    }

    def __init__(self, address: int = 0) -> None:
        super().__init__(address)
        self.name = "DL100"
        self.serial_number = "19300222"
        self.ip_address = "192.168.100.236"
        self.mask = "255.255.255.0"
        self.gateway = "0.0.0.0"
        self.settings = {p.name: p.default for p in PARAMETERS.values()}
        self.laser = True
        self.switched = {1: False, 2: False}
        self.counters = {1: 0, 2: 0}
        self._input = b""
        self._variables = self._read_only_variables()

    @property
    def firmware(self) -> str:
        return "V001.003.000" if "other_firmware" in self.active else "V001.002.082"

    def distance(self, now: float) -> float:
        """In metres, before the offset."""
        return round(_MIDDLE + _SWING * math.sin(_PACE * now) * self._moves(), 4)

    def receive(self, data: bytes, now: float) -> bytes:
        self._input += data
        output = b""
        while (body := self._next_body()) is not None:
            if reply := self._execute(body[:3], int.from_bytes(body[3:5]), body[5:], now):
                output += _sealed(reply)
        return output

    def power_cycle(self, now: float) -> bytes:
        self._input = b""
        self.laser = True
        self.counters = {1: 0, 2: 0}
        return b""

    def _next_body(self) -> bytes | None:
        """A request with a wrong length or checksum is dropped without a word."""
        while (start := self._input.find(_START)) >= 0:
            self._input = self._input[start:]
            frame = self._input
            end = 8 + frame[7] if len(frame) > 7 else 8
            if len(frame) > end and end >= 13 and _xor(frame[8:end]) == frame[end]:
                self._input = frame[end + 1 :]
                return frame[8:end]
            if len(frame) <= end and _START not in frame[1:]:
                return None
            self._input = frame[1:]
        self._input = self._input[-len(_START) :]
        return None

    def _execute(self, verb: bytes, index: int, data: bytes, now: float) -> bytes:
        if verb == b"sMI" and not data:
            return self._call(index, now)
        if verb != b"sWI" and (verb != b"sRI" or data):
            return b""
        missing = "old_firmware" in self.active and index in _NEWER_VARIABLES
        if missing or not (index in self._variables or index in FLAGS or index in PARAMETERS):
            return _error(0x03)
        if verb == b"sWI":
            return self._write(index, data, now)
        return b"sRA" + index.to_bytes(2) + self.read(index, now)

    def read(self, index: int, now: float) -> bytes:
        if index in FLAGS:
            return bytes([not self.active.isdisjoint(FLAGS[index])])
        if index in PARAMETERS:
            return struct.pack(PARAMETERS[index].format, self.settings[PARAMETERS[index].name])
        return self._variables[index](now)

    def _write(self, index: int, data: bytes, now: float) -> bytes:
        if index not in PARAMETERS:
            return _error(0x0A)
        name, format_, low, high, _ = PARAMETERS[index]
        if len(data) != struct.calcsize(format_):
            return _error(0x05)
        (value,) = struct.unpack(format_, data)
        if not low <= value <= high:
            return _error(0x04)
        self.settings[name] = value
        if name == "distance_preset":
            self.settings["distance_offset"] = value - round(1000 * self.distance(now))
        self.obey(name, bool(value) if high == 1 else value)
        return b"sWA" + index.to_bytes(2)

    def _call(self, index: int, now: float) -> bytes:
        if index not in METHODS:
            return _error(0x02)
        name = METHODS[index]
        self.obey(name)
        if name == "reboot":
            self.hang_up = True
            return self.power_cycle(now)
        if name == "factory_reset":
            self.settings = {p.name: p.default for p in PARAMETERS.values()}
        elif name.startswith("laser"):
            self.laser = name == "laser_on"
        elif name.startswith("reset"):
            self.counters[1 if name == "reset_mf1_counter" else 2] = 0
        return b"sAI" + index.to_bytes(2)

    def _read_only_variables(self) -> dict[int, Callable[[float], bytes]]:
        return {
            0x00: lambda now: _flex(self.name) + _flex(self.firmware),
            0x03: lambda now: _flex(self.serial_number),
            0x04: lambda now: _flex(self.firmware),
            0x0A: self._send_distance,
            0x0C: lambda now: struct.pack(">f", self.acceleration(now)),
            0x1E: lambda now: struct.pack(">b", self._temperature()),
            0x2D: lambda now: struct.pack(">h", self._level()),
            0x4A: lambda now: b"V001.002.081",
            0x51: lambda now: bytes([self._measures() and "not_ready" not in self.active]),
            0x55: lambda now: bytes([self.laser]),
            0x56: lambda now: bytes([self.switched[1]]),
            0x57: lambda now: bytes([self.switched[2]]),
            0xA2: lambda now: struct.pack(">f", self.velocity(now)),
            0xA8: lambda now: b"V001.000.001",
            0xAD: lambda now: _padded(self.ip_address),
            0xAE: lambda now: _padded(self.mask),
            0xAF: lambda now: _padded(self.gateway),
            0xDE: lambda now: _flex("1052690"),
            0xEC: lambda now: bytes([self.settings["mf1_active_state"]]),
            0xED: lambda now: bytes([self.settings["mf2_active_state"]]),
            0xEF: lambda now: struct.pack(">I", 823 + int(now // 3600)),
            0x15C: lambda now: struct.pack(">I", self.counters[1]),
            0x167: lambda now: struct.pack(">I", self.counters[2]),
        }

    def _measures(self) -> bool:
        return self.laser and self.active.isdisjoint(ANY_ERROR)

    def _moves(self) -> bool:
        return self._measures() and self.active.isdisjoint(("still", "at_zero"))

    def velocity(self, now: float) -> float:
        return _SWING * _PACE * math.cos(_PACE * now) if self._moves() else 0

    def acceleration(self, now: float) -> float:
        return -_SWING * _PACE**2 * math.sin(_PACE * now) if self._moves() else 0

    def _temperature(self) -> int:
        return 85 if "overheated" in self.active else 70 if "warm" in self.active else 33

    def _level(self) -> int:
        return -120 if not self._measures() else -95 if "dirty" in self.active else -66

    def _send_distance(self, now: float) -> bytes:
        metres = 0.0
        if self._measures() and "at_zero" not in self.active:
            metres = self.distance(now) + self.settings["distance_offset"] / 1000
        for pin, was in self.switched.items():
            self.switched[pin] = self._switches(pin, metres, now)
            self.counters[pin] += self.switched[pin] and not was
        data = struct.pack(">f", metres)
        self.measure("distance", struct.unpack(">f", data)[0])
        return data

    def _switches(self, pin: int, metres: float, now: float) -> bool:
        settings = self.settings
        was = self.switched[pin]
        function = settings[f"function_mf{pin}"] if settings["global_function_mf"] else None
        if function == 0:
            slack = settings[f"hysteresis_distance_mf{pin}"] * was
            return 1000 * metres > settings[f"threshold_distance_mf{pin}"] - slack
        if function == 1:
            velocity = 1000 * self.velocity(now)
            speed = (velocity, -velocity, abs(velocity))[settings[f"velocity_mode_mf{pin}"]]
            return speed > settings[f"threshold_velocity_mf{pin}"] - 100 * was
        raised = (event for event, causes in SERVICE.items() if self.active & causes)
        return function == 2 and any(settings[f"mf{pin}_{e}_service_setup"] for e in raised)
