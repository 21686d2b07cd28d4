"""The sensor's settings as a table."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bridge.drivers.api import DataType, Role, Setting, TagSpec, units
from bridge.drivers.wenglor_p1xf import assumed, protocol
from bridge.drivers.wenglor_p1xf.protocol import Variable
from bridge.drivers.wenglor_p1xf.readings import COLOURS


class VariableRow(NamedTuple):
    variable: Variable
    tags: Sequence[TagSpec]


def tags_of(rows: Iterable[VariableRow]) -> list[TagSpec]:
    return [tag for row in rows for tag in row.tags]


def _names(rows: Iterable[VariableRow]) -> tuple[str, ...]:
    return tuple(tag.name for tag in tags_of(rows))


def _choice(name: str, description: str, states: str, **more: Any) -> TagSpec:
    named = dict(enumerate(states.split()))
    return Setting(DataType.UINT8, description, name=name, states=named, **more)


_MODES = "color_detection color_assignment color_detection_roygbv"
_LIGHTS = "off minimum dark middle bright maximum automatic"
_FILTERS = " ".join(f"samples_{2**power}" for power in range(13))
GENERAL = (
    VariableRow(
        protocol.EXPERT_MENU, [Setting(DataType.BOOL, "Show the expert menu", name="expert_menu")]
    ),
    VariableRow(
        protocol.OPERATING_MODE,
        [_choice("operating_mode", "How colours are judged; 2 needs firmware 1.3.1", _MODES)],
    ),
    VariableRow(
        protocol.EMITTED_LIGHT, [_choice("emitted_light", "Intensity of the light", _LIGHTS)]
    ),
    VariableRow(protocol.FILTER_SIZE, [_choice("filter_size", "Averages 2^n samples", _FILTERS)]),
)

_OUTPUTS = [
    f"{use}_{stage}_{logic}"
    for use in ("switching", "error", "contamination")
    for logic in ("no", "nc")
    for stage in ("npn", "pnp", "pp")
]
_INPUTS = [
    f"{use}_ub_{logic}"
    for use in ("emitted_light", "external_teach", "trigger")
    for logic in ("active", "inactive")
]
_FUNCTIONS = " ".join(["disabled", *_OUTPUTS, *_INPUTS])
_FIELDS = (
    ("output", "What the pin signals as an output", "inactive switching error contamination"),
    ("input", "What the pin does as an input", "emitted_light external_teach trigger"),
    ("output_config", "Output stage", "pnp npn push_pull high_impedance"),
    ("output_logic", "Normally open or normally closed", "normally_open normally_closed"),
    ("input_logic", "Whether the supply voltage activates the input", "ub_active ub_inactive"),
)
_TIMINGS = (
    ("j", "on_delay", "On-delay"),
    ("k", "off_delay", "Off-delay"),
    ("l", "impulse", "Length of the output pulse"),
)
_POINTS = "upper off, upper on, lower on, lower off"
_TEST_STATES = "force_low force_high running"


class PinSettings:
    """The settings of one pin."""

    def __init__(self, number: int) -> None:
        self.number = number
        self._group = f"pin{number}."
        self.assignments = [
            self._assignment(colour, letter)
            for colour, letter in zip(COLOURS, assumed.ASSIGNMENT_LETTERS, strict=True)
        ]
        self.points = [
            self._points(name, letter)
            for name, letter in zip((*COLOURS, "saturation", "lightness"), "RrGgBbSL", strict=True)
        ]
        self.windows = self._windows()
        timings = [self._timing(*timing) for timing in _TIMINGS]
        criteria = (*self.assignments, *self.windows, *self.points, *timings)
        self.rows = (*self._function(after=_names(criteria)), *criteria)
        forced = _choice(
            self._group + "test_state",
            "Forces the output for a test",
            _TEST_STATES,
            role=Role.ENGINEER,
            transient=True,
        )
        self.test = VariableRow(protocol.forcing(number), [forced])

    def _function(self, after: tuple[str, ...]) -> list[VariableRow]:
        """Two views of one state. It is written last, or the pin would switch on old criteria."""
        name = self._group + "function"
        fields = [
            _choice(self._group + field, text, states, changes=(name,), after=after)
            for field, text, states in _FIELDS
        ]
        changes = tuple(field.name for field in fields)
        text = "What the pin does, in one value"
        whole = _choice(name, text, _FUNCTIONS, changes=changes, after=after)
        return [
            VariableRow(protocol.function(self.number), [whole]),
            VariableRow(protocol.function_fields(self.number), fields),
        ]

    def _assignment(self, colour: str, letter: str) -> VariableRow:
        tag = self._word(f"assignment_{colour}", f"Taught {colour} value for assignment")
        return VariableRow(protocol.assignment(self.number, letter), [tag])

    def _points(self, channel: str, letter: str) -> VariableRow:
        name = f"switching_points_{channel}"
        text = f"Switching points, {channel}: {_POINTS}"
        tag = Setting(DataType.INT16, text, name=self._group + name, length=4)
        return VariableRow(protocol.switching_points(self.number, letter), [tag])

    def _windows(self) -> list[VariableRow]:
        """A window moves its switching points, and may set the narrower kinds of window."""
        hue_points = self.points[:6]
        saturation, lightness = self.points[6:]
        channels = [
            self._window(colour, "c", [points], letter)
            for colour, letter, points in zip(COLOURS, "ROYGBV", hue_points, strict=True)
        ]
        parts = [
            self._window("hue", "c", [*channels, *hue_points]),
            self._window("saturation", "d", [saturation]),
            self._window("lightness", "e", [lightness]),
            *channels,
        ]
        text = "Tolerance to each side of the taught colour"
        whole = self._word("window_size", text, changes=_names([*parts, *self.points]))
        return [VariableRow(protocol.window(self.number, "b"), [whole]), *parts]

    def _window(
        self, name: str, kind: str, changes: Sequence[VariableRow], channel: str = ""
    ) -> VariableRow:
        text = f"Tolerance for {name}" + ("; needs firmware 1.3.1" if channel else "")
        tag = self._word(f"window_size_{name}", text, changes=_names(changes))
        return VariableRow(protocol.window(self.number, kind, channel), [tag])

    def _timing(self, kind: str, name: str, description: str) -> VariableRow:
        tag = self._word(name, description, 10_000, unit=units.MILLISECOND)
        return VariableRow(protocol.timing(self.number, kind), [tag])

    def _word(self, name: str, text: str, top: int = 0xFFF, **more: Any) -> TagSpec:
        return Setting(DataType.UINT16, text, name=self._group + name, range=(0, top), **more)


PINS = {number: PinSettings(number) for number in range(1, 13)}
PIN_SETTINGS = [row for pin in PINS.values() for row in pin.rows]
TEST_STATES = [pin.test for pin in PINS.values()]
RUNNING = _TEST_STATES.split().index("running")
