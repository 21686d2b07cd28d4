"""A simulated iSYS-6030 above a silo whose level rises and falls, with two echoes behind it."""

import math
import struct
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import ClassVar

from bridge.drivers.api.simulator import Simulator
from bridge.drivers.isys6030.sim_scene import LIST_SLOTS, Echo, pack_list, single
from bridge.drivers.isys6030.sim_settings import SINGLE_TARGET, WORDS, Settings

_CYCLE = (0.02, 0.1, 0.25, 0.04)
_MOST_TARGETS = (1, 10, 10, 15)
_BOOT_TIME = 0.225
_BOOT_BEGINS = b"iSYS-6030 Bootloader v1.002 dfv:1abb 390k\r\n\r\n"
_BOOT_ENDS = b"load firmware completed\r\n"
# The radar drops a frame after a break of 10 ms. A host that is busy needs more room than that.
_LONGEST_BREAK = 0.1
_CALIBRATION = {0x0101: (0, 3, 46), 0x0102: (1, 2, 1), 0x0104: (6030,), 0x0220: (1, 3, 2)}


def _frame(sender: int, function: int, data: bytes = b"") -> bytes:
    body = bytes([1, sender, function]) + data
    head = b"\xa2" if function == 0xDA else bytes([0x68, len(body), len(body), 0x68])
    return head + body + bytes([sum(body) & 0xFF, 0x16])


class RadarSimulator(Simulator):
    scenarios: ClassVar[Mapping[str, str]] = {
        "still": "the level stands still",
        "no_target": "nothing reflects",
        "clipping": "an echo is so strong that the receiver clips",
        "crowded": "there are 20 targets, more than any list holds",
        "old_firmware": "it does not tell the bootloader's version",
    }

    def __init__(self, address: int = 100) -> None:
        super().__init__(address)
        self.settings = Settings(address)
        self.saved = Settings(address)
        self.serial_number = f"{99999898 + address:010d}"
        self.temperature = 41.5
        self.running = True
        self.cycle = 0
        """The number of the cycle that the latest list came from."""
        self._started = 0.0
        self._booting = False
        self._last_cycle: float | None = None
        """When it stopped, as long as the list of that moment has not been fetched."""
        self._asked = (0xD9, 0x20)
        self._input = b""
        self._heard_at = 0.0

    def level(self, now: float) -> float:
        """The distance of the nearest echo in m, in the cycle that ends `now`."""
        return 4 + (0 if "still" in self.active else 2 * math.sin(now / 5 + self.address))

    def echoes(self, now: float) -> list[Echo]:
        if self.active & {"no_target", "clipping"}:
            return []
        first = round(self.level(now) * 1e6)
        count = 20 if "crowded" in self.active else 3
        signal = 10400 - first // 4000 % 2000
        return [Echo(first + n * 700_000, signal - n * 150) for n in range(count)]

    def receive(self, data: bytes, now: float) -> bytes:
        if self._booting:
            return b""
        self._input = (self._input if now - self._heard_at < _LONGEST_BREAK else b"") + data
        self._heard_at = now
        replies = b""
        while not self._booting and (body := self._next_body()):
            if body[0] in (0, self.address) and body[1] == 1:
                replies += self._execute(body[2], body[3:], now)
        return replies

    def _next_body(self) -> bytes:
        while len(self._input) >= 9:
            data = self._input
            length = self._input[1]
            if data[:4] == bytes([0x68, length, length, 0x68]) and 3 <= length <= 13:
                if len(data) < length + 6:
                    break
                body = data[4 : length + 4]
                if data[length + 4 : length + 6] == bytes([sum(body) & 0xFF, 0x16]):
                    self._input = data[length + 6 :]
                    return body
            self._input = data[1:]
        return b""

    def _execute(self, function: int, data: bytes, now: float) -> bytes:
        sender = self.address  # a new address is acknowledged from the old one
        if function == 0xBC and data == b"\x00\x01":
            self.obey("reboot")
            return _frame(sender, function) + self.power_cycle(now)
        if function in (0xD9, 0xDA):
            return self._ask_list(function, data, now)
        handlers: dict[int, Callable[[], bytes | None]] = {
            0xD0: lambda: None if data else f"iSYS-6030_{self.serial_number}\0".encode(),
            0xD1: lambda: self._command(data, now),
            0xD2: lambda: self._read(function, data),
            0xD3: lambda: self._write(function, data),
            0xD4: lambda: self._read(function, data),
            0xD5: lambda: self._write(function, data),
            0xD6: lambda: self._calibration(data),
            0xDF: lambda: self._memory(data),
        }
        reply = handlers[function]() if function in handlers else None
        return _frame(sender, 0xFD) if reply is None else _frame(sender, function, reply)

    def _command(self, data: bytes, now: float) -> bytes | None:
        if data == b"\x01\x09":
            return struct.pack(">hH", round(self.temperature * 100), 0)
        if data == b"\x00\x00":
            if not self.running:
                self.running = True
                self._started = now
            self.obey("start")
        elif data == b"\x00\x01":
            self.halt(now)
            self.obey("stop")
        else:
            return None
        return b""

    def halt(self, now: float) -> None:
        if self.running:
            self.running = False
            self._last_cycle = now
            self.due = None

    def _read(self, function: int, data: bytes) -> bytes | None:
        if function == 0xD4 and len(data) == 3 and data[:2] == b"\x07\x0c" and data[2] < 4:
            return struct.pack(">BBBBf", data[2], *self.settings.outputs[data[2]])
        word = WORDS.get((function, int.from_bytes(data))) if len(data) == 2 else None
        return struct.pack(">h", self.settings.words[word.name]) if word else None

    def _write(self, function: int, data: bytes) -> bytes | None:
        if function == 0xD5 and len(data) == 10 and data[:2] == b"\x07\x0c":
            changed = self.settings.write_output(data[2:])
            for name, new in (changed or {}).items():
                self.obey(name, new)
            return b"" if changed else None
        word = WORDS.get((function - 1, int.from_bytes(data[:2]))) if len(data) == 4 else None
        if word is None or (word.name == "measurement_mode" and self.running):
            return None
        value = int.from_bytes(data[2:], signed=True)
        if not self.settings.write_word(word, value):
            return None
        self.address = self.settings.words["address"]
        name = "set_address" if word.name == "address" else word.name
        self.obey(name, value / 10 if word.in_tenths else value)
        return b""

    def _calibration(self, data: bytes) -> bytes | None:
        words = _CALIBRATION.get(int.from_bytes(data)) if len(data) == 2 else None
        if words is None or (data == b"\x02\x20" and "old_firmware" in self.active):
            return None
        return struct.pack(f">{len(words)}H", *words)

    def _memory(self, data: bytes) -> bytes | None:
        if data not in (b"\x01", b"\x04"):
            return None
        if data == b"\x01":
            self.settings = Settings()
            self.address = self.settings.words["address"]
        self.saved = deepcopy(self.settings)
        self.obey("factory_reset" if data == b"\x01" else "save_settings")
        return b""

    def _ask_list(self, function: int, data: bytes, now: float) -> bytes:
        known = len(data) == 2 and data[0] == 1 and (function, data[1]) in LIST_SLOTS
        if not known or not (self.running or self._last_cycle is not None):
            return _frame(self.address, 0xFD)
        self._asked = (function, data[1])
        if not self.running and self._last_cycle is not None:
            then = self._last_cycle
            self._last_cycle = None
            return self._list(then)
        # Cycles follow each other whether or not anybody asks.
        period = _CYCLE[self.settings.words["measurement_mode"]]
        self.cycle = math.floor((now - self._started) / period + 1e-6) + 1
        self.due = self._started + self.cycle * period
        return b""

    def wake(self, now: float) -> bytes:
        if not self._booting:
            return self._list(now)
        self._booting = False
        self.running = True
        self._started = now
        return _BOOT_ENDS

    def _list(self, now: float) -> bytes:
        words = self.settings.words
        slots = LIST_SLOTS[self._asked]
        found = [
            echo
            for echo in self.echoes(now)
            if words["range_min"] <= echo.micrometres / 100_000 <= words["range_max"]
            and max(words["signal_min"], words["threshold"]) <= echo.signal / 10
            and echo.signal / 10 <= words["signal_max"]
        ]
        mode = words["measurement_mode"]
        if mode == SINGLE_TARGET or words["filter_signal"] or slots == 1:
            found = single(found, words["filter_type"])
        found = found[: min(_MOST_TARGETS[mode], slots or 15)]
        if found:
            self.measure("distance", found[0].micrometres / 1e6)
        data = pack_list(*self._asked, found, "clipping" in self.active)
        return _frame(self.address, self._asked[0], data)

    def power_cycle(self, now: float) -> bytes:
        self.settings = deepcopy(self.saved)
        self.address = self.settings.words["address"]
        self._input = b""
        self._last_cycle = None
        self._booting = True
        self.running = False
        self.due = now + _BOOT_TIME
        return _BOOT_BEGINS

    def impostor(self, reply: bytes) -> bytes:
        if reply[0] not in (0x68, 0xA2) or reply[-1] != 0x16:
            return b""
        function, *data = reply[6 if reply[0] == 0x68 else 3 : -2]
        # A list keeps its head, so that only the address tells it from the true one.
        head = 2 if function in (0xD9, 0xDA) else 0
        other = bytes(data[:head] + [byte ^ 1 for byte in data[head:]])
        return _frame(self.address ^ 1, function, other)
