"""One pin of the simulated colour sensor: its function, what it was taught, and its windows."""

from collections.abc import Sequence

COLOURS = ["red", "orange", "yellow", "green", "blue", "violet"]
CHANNELS = [*COLOURS, "saturation", "lightness"]
FIELDS = {"output": 4, "input": 3, "output_config": 4, "output_logic": 2, "input_logic": 2}
"""The second method's fields, and how many values each has."""

_HIGH_IMPEDANCE = 3
_STAGES = [1, 0, 2]
"""NPN, PNP and push-pull, the first method's order, in the second method's numbers."""
_HYSTERESIS = 16
_WINDOW = 400


class SimPin:
    def __init__(self, taught: Sequence[int]) -> None:
        self.values = dict.fromkeys([*FIELDS, "on_delay", "off_delay", "impulse"], 0)
        """Every setting that is one number, by name."""
        self.values |= {"output": 1, "test_state": 2}
        self.points: dict[str, tuple[int, ...]] = dict.fromkeys(CHANNELS, (0, 0, 0, 0))
        self.set("window_size", _WINDOW)
        self.teach_window(taught)
        self.teach_assignment(taught)

    @property
    def function(self) -> int:
        use, input_use, stage, logic, input_logic = (self.values[name] for name in FIELDS)
        if stage == _HIGH_IMPEDANCE:
            return 0
        if use:
            return 1 + 6 * (use - 1) + 3 * logic + _STAGES.index(stage)
        return 19 + 2 * input_use + input_logic

    def get(self, name: str) -> int:
        return self.function if name == "function" else self.values[name]

    def set(self, name: str, value: int) -> None:
        if name == "function":
            self._set_function(value)
            return
        self.values[name] = value
        channel = name.removeprefix("window_size_")
        if name == "window_size":
            for part in ("hue", "saturation", "lightness"):
                self.set(f"window_size_{part}", value)
        elif channel == "hue":
            for colour in COLOURS:
                self.set(f"window_size_{colour}", value)
        elif channel in CHANNELS:
            self._lay_window(channel, self._centre(channel))

    def teach_assignment(self, seen: Sequence[int]) -> None:
        self.values |= {f"assignment_{c}": v for c, v in zip(COLOURS, seen, strict=False)}

    def teach_window(self, seen: Sequence[int]) -> None:
        for channel, value in zip(CHANNELS, seen, strict=True):
            self._lay_window(channel, value)

    def teach_ok(self, seen: Sequence[int]) -> None:
        """Widen the windows until they hold this colour."""
        for channel, distance in self._distances(seen).items():
            name = f"window_size_{channel}"
            self.set(name, min(max(self.values[name], distance), 0xFFF))

    def teach_not_ok(self, seen: Sequence[int]) -> None:
        """Narrow the window in which this colour differs most."""
        channel, distance = max(self._distances(seen).items(), key=lambda item: item[1])
        name = f"window_size_{channel}"
        self.set(name, min(self.values[name], distance // 2))

    def accepts(self, seen: Sequence[int]) -> bool:
        pairs = zip(self.points.values(), seen, strict=True)
        return all(low <= value <= high for (_, high, low, _), value in pairs)

    def assignment_distance(self, seen: Sequence[int]) -> int:
        pairs = zip(COLOURS, seen, strict=False)
        return sum(abs(self.values[f"assignment_{colour}"] - value) for colour, value in pairs)

    def is_high(self, matched: bool, error: bool, dirty: bool) -> bool:
        if self.values["test_state"] != 2:
            return self.values["test_state"] == 1
        if not 1 <= self.function <= 18:
            return False
        return (matched, error, dirty)[self.values["output"] - 1] != self.values["output_logic"]

    def _set_function(self, function: int) -> None:
        values = self.values
        if function == 0:
            values["output_config"] = _HIGH_IMPEDANCE
        elif function <= 18:
            use, rest = divmod(function - 1, 6)
            values.update(output=use + 1, output_logic=rest // 3, output_config=_STAGES[rest % 3])
        else:
            values["input"], values["input_logic"] = divmod(function - 19, 2)
            values.update(output=0, output_config=values["output_config"] % _HIGH_IMPEDANCE)

    def _centre(self, channel: str) -> int:
        return min(max(sum(self.points[channel][1:3]) // 2, 0), 0xFFF)

    def _distances(self, seen: Sequence[int]) -> dict[str, int]:
        return {c: abs(v - self._centre(c)) for c, v in zip(CHANNELS, seen, strict=True)}

    def _lay_window(self, channel: str, centre: int) -> None:
        size = self.values[f"window_size_{channel}"]
        high = centre + size
        low = centre - size
        self.points[channel] = (high + _HYSTERESIS, high, low, low - _HYSTERESIS)
