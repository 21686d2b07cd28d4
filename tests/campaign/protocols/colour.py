"""The P1XF001. A reply is `0M`, the head of its request, and numbers."""

import re
from functools import lru_cache, reduce
from operator import xor

_COLOURS = "red orange yellow green blue violet".split()
_ERRORS = {
    "error_led_temp_too_high": 1,
    "error_led_temp_too_low": 2,
    "error_led_current_mismatch": 4,
    "error_trigger_too_fast": 8,
    "error_unable_to_assign_color": 16,
    "error_black": 64,
}
_FRAME = re.compile(rb"(/[^/.]{4,})([0-9A-Fa-f]{2})\.")


def _heads_of_a_pin(number):
    pin = f"{number:X}"
    yield f"0P0{pin}", "function"
    yield f"0p0{pin}", "output input output_config output_logic input_logic"
    yield f"0t0{pin}", "test_state"
    words = "window_size window_size_hue window_size_saturation window_size_lightness"
    for letter, name in zip("bcdejkl", f"{words} on_delay off_delay impulse".split(), strict=True):
        yield f"0O0{letter}{pin}", name
    for letter, colour in zip("RrGgBb", _COLOURS, strict=True):
        yield f"0O0A{pin}{letter}", f"assignment_{colour}"
        yield f"0O0c{pin}{colour[0].upper()}", f"window_size_{colour}"
    for letter, channel in zip("RrGgBbSL", [*_COLOURS, "saturation", "lightness"], strict=True):
        yield f"0O0a{pin}{letter}", f"switching_points_{channel}"


_NAMES = {
    "0D0s": ["red", "green", "blue"],
    "0D0p": [*(f"hue_{colour}" for colour in _COLOURS), "saturation", "lightness"],
    "0D0r": [f"channel_{colour}" for colour in _COLOURS],
    "0M0": ["operating_mode"],
    "0F0": ["filter_size"],
    "0L0": ["emitted_light"],
    "0E": ["expert_menu"],
    **{
        head: [f"pin{number}.{name}" for name in names.split()]
        for number in range(1, 13)
        for head, names in _heads_of_a_pin(number)
    },
}
"""By head, the tags of the numbers behind it, which all have the same width."""


def requests(data):
    return re.findall(rb"[^.]+\.?", data)


def addressee(request):
    return 0


@lru_cache(4096)
def order(request):
    text = _text(request)
    if text in _NAMES or text in ("0V", "0W"):
        return None
    return next(iter(_numbers(text).items()), (text, None))


def refusal(request):
    text = f"0M{_text(request)}NOK!!"
    front = f"/{len(text) - 2:02X}{text}".encode()
    return front + b"%02X." % reduce(xor, front)


def size(data):
    match = _FRAME.match(data)
    return match.end() if match and reduce(xor, match[1]) == int(match[2], 16) else 0


@lru_cache(4096)
def values(request, reply):
    text = _text(reply)
    if text.startswith("0V"):
        return {"firmware_version": text[2:4], "sensor_group": text[5:7], "sensor_type": text[7:]}
    if text.startswith("0M0W"):
        return _status(int(text[4:8], 16), int(text[8:11], 16), int(text[11:], 16))
    return {} if "NOK" in text else _numbers(text[2:])


def _text(frame):
    return frame[3:-3].decode("latin-1")


def _status(pins, errors, dirt):
    flags = {name: bool(errors & mask) for name, mask in _ERRORS.items()}
    flags |= {"underexposure": bool(dirt & 1), "overexposure": bool(dirt & 2)}
    return {"pin_states": pins, "error_bits": errors, **flags}


def _numbers(text):
    """An `x` stands for a number that a write leaves alone."""
    # The letter of a channel may be a digit too, so only the length shows where such a head ends.
    ends = (6, 5) if len(text) % 4 == 2 else (5, 4, 3, 2)
    head = next((text[:end] for end in (*ends, 4, 3, 2) if text[:end] in _NAMES), None)
    if head is None:
        return {}
    names = _NAMES[head]
    digits = text[len(head) :]
    if "switching_points" in names[0]:
        return {names[0]: tuple(int(word, 16) - 0x8000 for word in re.findall("....", digits))}
    base = 25 if head.startswith("0P") else 16
    words = re.findall("." * (len(digits) // len(names)), digits)
    return {name: int(word, base) for name, word in zip(names, words, strict=True) if word != "x"}
