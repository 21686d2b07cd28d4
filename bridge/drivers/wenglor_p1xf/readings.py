"""The tags of a poll: colours and status bits."""

from typing import NamedTuple

from bridge.drivers.api import DataType, Diagnostic, Health, Measurement, Quality, TagSpec
from bridge.drivers.wenglor_p1xf import assumed, protocol

COLOURS = ("red", "orange", "yellow", "green", "blue", "violet")


def _word(name: str, description: str, top: int = 0xFFFF) -> TagSpec:
    return Measurement(DataType.UINT16, description, name=name, range=(0, top))


COLOUR_VALUES: dict[protocol.Variable, list[TagSpec]] = {
    protocol.RGB: [
        Measurement(DataType.UINT8, f"RGB value, {colour}", name=colour, range=(0, 255))
        for colour in ("red", "green", "blue")
    ],
    protocol.HSL: [
        *(_word(f"hue_{colour}", f"Hue, {colour} part", 4095) for colour in COLOURS),
        _word("saturation", "Saturation"),
        _word("lightness", "Lightness"),
    ],
    protocol.CHANNELS: [
        _word(f"channel_{colour}", f"Compensated {colour} channel") for colour in COLOURS
    ],
}
PIN_STATES = _word("pin_states", "Pins that are high: bit 0 is pin 1, bit 11 is pin 12", 0xFFF)
ERROR_BITS = Diagnostic(DataType.UINT16, "All error bits, as sent", name="error_bits")


class Flag(NamedTuple):
    tag: TagSpec
    mask: int
    """Within the word that `alarms` makes."""
    quality: Quality
    """Of the colour values, while it is set."""
    health: Health


def alarms(errors: int, contamination: int) -> int:
    return errors | contamination << 12


def _flag(name: str, text: str, mask: int, quality: Quality, health: Health) -> Flag:
    return Flag(Diagnostic(DataType.BOOL, text, name=name), mask, quality, health)


_UNDER = alarms(0, 1 << assumed.UNDEREXPOSURE_BIT)
_OVER = alarms(0, 1 << assumed.OVEREXPOSURE_BIT)
_DOUBT = (Quality.UNCERTAIN, Health.OFF_SPEC)
_FAULT = (Quality.DEVICE_FAULT, Health.FAILURE)
_WARNING = (Quality.GOOD, Health.OFF_SPEC)
_RESULT = (Quality.GOOD, Health.NORMAL)

FLAGS = (
    _flag("underexposure", "Too little light reaches the sensor", _UNDER, *_DOUBT),
    _flag("overexposure", "Too much light reaches the sensor", _OVER, *_DOUBT),
    _flag("error_led_temp_too_high", "The LED is too hot", 1 << 0, *_DOUBT),
    _flag("error_led_temp_too_low", "The LED is too cold", 1 << 1, *_DOUBT),
    _flag("error_led_current_mismatch", "The LED draws the wrong current", 1 << 2, *_FAULT),
    _flag("error_trigger_too_fast", "The trigger comes too fast", 1 << 3, *_WARNING),
    _flag("error_unable_to_assign_color", "No taught colour matches", 1 << 4, *_RESULT),
    _flag("error_black", "The object is too dark to tell", 1 << assumed.BLACK_BIT, *_DOUBT),
)
UNKNOWN_BITS = ~sum(flag.mask for flag in FLAGS)
POLLED = (
    *(tag for tags in COLOUR_VALUES.values() for tag in tags),
    PIN_STATES,
    *(flag.tag for flag in FLAGS),
    ERROR_BITS,
)


def colour_quality(bits: int) -> Quality:
    found = {flag.quality for flag in FLAGS if bits & flag.mask}
    if Quality.DEVICE_FAULT in found:
        return Quality.DEVICE_FAULT
    return Quality.UNCERTAIN if Quality.UNCERTAIN in found or bits & UNKNOWN_BITS else Quality.GOOD
