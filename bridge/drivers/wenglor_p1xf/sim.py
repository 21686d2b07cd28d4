"""A simulated wenglor P1XF001 in front of a slowly turning colour wheel."""

import colorsys
import re
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import xor
from typing import ClassVar, TypeAlias

from bridge.drivers.api.simulator import Simulator
from bridge.drivers.wenglor_p1xf.sim_pin import CHANNELS, COLOURS, FIELDS, SimPin

Rgb: TypeAlias = tuple[int, int, int]

_PINS = "123456789ABC"
_FUNCTIONS = "0123456789abcdefghijklmno"
_LETTERS = dict(zip("RrGgBbSL", CHANNELS, strict=True))
_ERRORS = {"led_hot": 1, "led_cold": 2, "led_fault": 4, "fast_trigger": 8, "no_match": 16}
_ERRORS["black"] = 64

# By command: the setting's name, its digits and its highest value.
_GENERAL = {
    "0M0": ("operating_mode", 1, 2),
    "0F0": ("filter_size", 1, 12),
    "0L0": ("emitted_light", 1, 6),
    "0E": ("expert_menu", 2, 1),
}
# By command and the channel letter that follows the pin.
_OF_A_PIN = {
    ("0t0", ""): ("test_state", 1, 2),
    ("0O0b", ""): ("window_size", 4, 0xFFF),
    ("0O0c", ""): ("window_size_hue", 4, 0xFFF),
    ("0O0d", ""): ("window_size_saturation", 4, 0xFFF),
    ("0O0e", ""): ("window_size_lightness", 4, 0xFFF),
    ("0O0j", ""): ("on_delay", 4, 10_000),
    ("0O0k", ""): ("off_delay", 4, 10_000),
    ("0O0l", ""): ("impulse", 4, 10_000),
    **{("0O0c", c[0].upper()): (f"window_size_{c}", 4, 0xFFF) for c in COLOURS},
    **{("0O0A", letter): (f"assignment_{_LETTERS[letter]}", 4, 0xFFF) for letter in "RrGgBb"},
}
_TEACHING = {
    ("0O0A", "0"): "teach_assignment",
    ("0O0a", "0"): "teach_window",
    ("0O0a", "1"): "teach_ok",
    ("0O0a", "2"): "teach_not_ok",
}


def _checksum(text: str) -> str:
    return f"{reduce(xor, map(ord, text), 0):02X}"


def _framed(text: str) -> bytes:
    front = f"/{len(text) - 2:02X}{text}"
    return f"{front}{_checksum(front)}.".encode("latin-1")


def _hex(values: Iterable[int], digits: int = 4) -> str:
    return "".join(f"{value:0{digits}X}" for value in values)


def _number(text: str, digits: int, top: int) -> int:
    if not re.fullmatch(f"[0-9A-Fa-f]{{{digits}}}", text) or int(text, 16) > top:
        raise ValueError(text)
    return int(text, 16)


def _wheel(turn: float) -> Rgb:
    red, green, blue = (round(255 * part) for part in colorsys.hls_to_rgb(turn % 1, 0.5, 0.7))
    return red, green, blue


def _channels(rgb: Rgb) -> list[int]:
    red, green, blue = (part % 256 for part in rgb)
    mixes = (4 * red, 3 * red + green, 2 * (red + green), 4 * green, 4 * blue, 3 * blue + red)
    return [64 * mix for mix in mixes]


def _hsl(rgb: Rgb) -> list[int]:
    channels = _channels(rgb)
    low = min(channels)
    high = max(channels)
    hues = [4095 * (value - low) // (high - low or 1) for value in channels]
    return [*hues, 4095 * (high - low) // (high or 1), (high + low) // 32]


class ColourSimulator(Simulator):
    scenarios: ClassVar[Mapping[str, str]] = {
        "still": "the colour does not change",
        "overexposed": "too much light reaches the sensor",
        "underexposed": "too little light reaches the sensor",
        "black": "the object is too dark",
        "no_match": "no taught colour matches",
        "led_hot": "the LED is too hot",
        "led_cold": "the LED is too cold",
        "led_fault": "the LED draws the wrong current",
        "fast_trigger": "the trigger comes too fast",
        "old_firmware": "firmware before 1.3.1: no windows per channel and no mode 2",
    }

    def __init__(self, address: int = 0) -> None:
        super().__init__(address)
        self._input = ""
        self._seen = _wheel(0)
        """The colour of the latest RGB reply, so that the other colour spaces agree with it."""
        self._restore_factory_settings()

    def colour(self, now: float) -> Rgb:
        return _wheel(0.08 if "still" in self.active else now / 40)

    def receive(self, data: bytes, now: float) -> bytes:
        *frames, rest = (self._input + data.decode("latin-1")).split(".")
        self._input = rest[-64:]
        replies = []
        for frame in frames:
            match = re.search(r"(/([0-9A-F]{2})([^/]{2,40}))([^/]{2})\Z", frame[-64:])
            sound = match and match[4] in ("qq", _checksum(match[1]))
            if match and sound and int(match[2], 16) == len(match[3]) - 2:
                replies += self._answer(match[3], now)
        return b"".join(map(_framed, replies))

    def power_cycle(self, now: float) -> bytes:
        self._input = ""
        for pin in self.pins.values():
            pin.set("test_state", 2)
        return b""

    def _restore_factory_settings(self) -> None:
        self.settings = {
            "operating_mode": 0,
            "filter_size": 4,
            "emitted_light": 6,
            "expert_menu": 0,
        }
        self.pins = {n: SimPin(_hsl(_wheel((n - 1) / 12))) for n in range(1, 13)}

    def _answer(self, request: str, now: float) -> list[str]:
        version = "0V12:0C01" if "old_firmware" in self.active else "0V13:0C01"
        if request == "0V":
            return [version]
        if request == "0R":
            self._restore_factory_settings()
            self.obey("factory_reset")
            return [version, "0ROK000", "0MR4D"]
        try:
            return ["0M" + self._execute(request, now)]
        except (ValueError, KeyError):
            return [("" if request.startswith("0P") else "0M") + request + "NOK!!"]

    def _execute(self, request: str, now: float) -> str:
        """Returns the reply without its `0M`. Raises for whatever is invalid."""
        if request == "0D0s":
            self._seen = self.colour(now)
            self.measure("red", self._seen[0])
            return request + _hex(self._seen, 2)
        if request in ("0D0p", "0D0r"):
            return request + _hex(_hsl(self._seen) if request == "0D0p" else _channels(self._seen))
        if request == "0W":
            return request + self._status()
        if match := re.fullmatch("(0[MFL]0|0E)(.*)", request):
            return match[1] + self._general(match[1], match[2])
        if match := re.fullmatch("(0[Ppt]0|0O0.)(.)(.*)", request):
            number = _PINS.index(match[2]) + 1
            return match[1] + match[2] + self._for_pin(match[1], number, match[3], now)
        raise ValueError(request)

    def _status(self) -> str:
        errors = sum(bit for name, bit in _ERRORS.items() if name in self.active)
        dark = "underexposed" in self.active or self.settings["emitted_light"] == 0
        dirt = dark + 2 * ("overexposed" in self.active)
        seen = _hsl(self._seen)
        pins = list(self.pins.values())
        if self.settings["operating_mode"] == 1:
            matched = [min(pins, key=lambda pin: pin.assignment_distance(seen))]
        else:
            matched = [pin for pin in pins if pin.accepts(seen)]
        high = (pin.is_high(pin in matched, errors > 0, dirt > 0) for pin in pins)
        return f"{sum(state << bit for bit, state in enumerate(high)):04X}{errors:03X}{dirt:X}"

    def _general(self, command: str, data: str) -> str:
        name, digits, top = _GENERAL[command]
        if data:
            lacks_mode = name == "operating_mode" and "old_firmware" in self.active
            value = _number(data, digits, top - lacks_mode)
            self.settings[name] = value
            self.obey(name, bool(value) if name == "expert_menu" else value)
        return _hex([self.settings[name]], digits)

    def _for_pin(self, command: str, number: int, data: str, now: float) -> str:
        if command == "0P0":
            if data:
                self._store(number, "function", list(_FUNCTIONS).index(data))
            return _FUNCTIONS[self.pins[number].function]
        if command == "0p0":
            return self._fields(number, data)
        if teaching := _TEACHING.get((command, data)):
            if self.active & {"overexposed", "underexposed", "black"}:
                raise ValueError("no colour to teach")
            getattr(self.pins[number], teaching)(_hsl(self.colour(now)))
            self.obey(teaching, number)
            return data
        if command == "0O0a":
            return data[:1] + self._points(number, _LETTERS[data[:1]], data[1:])
        return self._one_number(command, number, data)

    def _one_number(self, command: str, number: int, data: str) -> str:
        letter = data[:1] if command in ("0O0A", "0O0c") and len(data) % 4 == 1 else ""
        if letter and command == "0O0c" and "old_firmware" in self.active:
            raise ValueError("no windows per channel")
        name, digits, top = _OF_A_PIN[command, letter]
        if data != letter:
            self._store(number, name, _number(data.removeprefix(letter), digits, top))
        return letter + _hex([self.pins[number].get(name)], digits)

    def _fields(self, number: int, data: str) -> str:
        if len(data) not in (0, len(FIELDS)):
            raise ValueError(data)
        for (name, count), character in zip(FIELDS.items(), data, strict=False):
            if character in "0123"[:count]:
                self._store(number, name, int(character))
        return _hex(map(self.pins[number].get, FIELDS), 1)

    def _points(self, number: int, channel: str, data: str) -> str:
        points = self.pins[number].points
        if data:
            words = (data[:4], data[4:8], data[8:12], data[12:])
            points[channel] = tuple(_number(word, 4, 0xFFFF) - 0x8000 for word in words)
            self.obey(f"pin{number}.switching_points_{channel}", points[channel])
        return _hex(point + 0x8000 for point in points[channel])

    def _store(self, number: int, name: str, value: int) -> None:
        self.pins[number].set(name, value)
        self.obey(f"pin{number}.{name}", value)
