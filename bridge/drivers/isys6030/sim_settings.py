"""The settings of the simulated radar, and which values it takes."""

import math
import struct
from collections.abc import Container
from typing import NamedTuple


class Word(NamedTuple):
    name: str
    allowed: Container[int]
    factory: int
    in_tenths: bool = False


# By the function code that reads it, and the sub-function code. The manual gives no factory values.
WORDS = {
    (0xD2, 0x0001): Word("address", range(2, 256), 100),
    (0xD2, 0x0010): Word("measurement_mode", range(4), 0),
    (0xD2, 0x0016): Word("threshold", range(1001), 100, True),
    (0xD4, 0x0108): Word("range_min", range(401), 0, True),
    (0xD4, 0x0109): Word("range_max", range(401), 400, True),
    (0xD4, 0x010A): Word("signal_min", range(2551), 0, True),
    (0xD4, 0x010B): Word("signal_max", range(2551), 2550, True),
    (0xD4, 0x0115): Word("filter_type", range(5), 3),
    (0xD4, 0x0116): Word("filter_signal", (0, 2), 2),
}
OUTPUT_FIELDS = ("function", "active_state", "filter_set", "threshold")
SINGLE_TARGET = 0
LONG_INTEGRATION = 2


class Settings:
    def __init__(self, address: int = 100) -> None:
        self.words = {word.name: word.factory for word in WORDS.values()} | {"address": address}
        self.outputs: list[tuple[float, ...]] = [(0, 1, 0, 0.0)] * 4

    def write_word(self, word: Word, value: int) -> bool:
        mode = self.words["measurement_mode"]
        too_far = word.name.startswith("range") and mode == LONG_INTEGRATION and value > 200
        needs_filter = word.name == "filter_signal" and mode == SINGLE_TARGET and value == 0
        if value not in word.allowed or too_far or needs_filter:
            return False
        self.words[word.name] = value
        self._fit_the_mode()
        return True

    def _fit_the_mode(self) -> None:
        if self.words["measurement_mode"] == SINGLE_TARGET:
            self.words["filter_signal"] = 2
        if self.words["measurement_mode"] == LONG_INTEGRATION:
            for name in ("range_min", "range_max"):
                self.words[name] = min(self.words[name], 200)

    def write_output(self, data: bytes) -> dict[str, float] | None:
        """The fields that changed by tag name, or the function if none did. None if refused."""
        number, *fields = struct.unpack(">BBBBf", data)
        function, active_state, filter_set, threshold = fields
        if number > 3 or function > 7 or active_state > 1 or not math.isfinite(threshold):
            return None
        if filter_set not in ((1,) if function in (2, 3, 6) else (0, 1)):
            return None
        before = self.outputs[number]
        self.outputs[number] = tuple(fields)
        triples = zip(OUTPUT_FIELDS, before, fields, strict=True)
        changed = {name: new for name, old, new in triples if old != new} or {"function": function}
        return {f"output{number}.{name}": value for name, value in changed.items()}
