"""A value, how far it can be trusted, and when it arrived."""

import math
from enum import StrEnum
from typing import NamedTuple, TypeAlias

Scalar: TypeAlias = bool | int | float | str
Value: TypeAlias = Scalar | tuple[Scalar, ...]


class Quality(StrEnum):
    GOOD = "good"
    UNCERTAIN = "uncertain"
    WAITING = "waiting"
    NO_READING = "no reading"
    DEVICE_FAULT = "device fault"
    NO_COMMUNICATION = "no communication"
    OUT_OF_SERVICE = "out of service"
    NOT_SUPPORTED = "not supported"

    @property
    def usable(self) -> bool:
        """Whether a sample of this quality has a value. All others are Bad."""
        return self in USABLE

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


USABLE = frozenset((Quality.GOOD, Quality.UNCERTAIN))
_MEANINGS = {
    Quality.GOOD: "the value is current",
    Quality.UNCERTAIN: "the sensor doubts the value",
    Quality.WAITING: "not read yet",
    Quality.NO_READING: "no target, no laser, or the beam is blocked",
    Quality.DEVICE_FAULT: "the sensor reports a fault or refuses the read",
    Quality.NO_COMMUNICATION: "the sensor does not answer",
    Quality.OUT_OF_SERVICE: "stopped or switched off on purpose",
    Quality.NOT_SUPPORTED: "this firmware, model or configuration lacks it",
}


class Sample(NamedTuple):
    """`value` is None exactly when the quality is Bad. `time` is in seconds since the epoch."""

    value: Value | None
    quality: Quality
    time: float

    def element(self, index: int) -> "Sample":
        """One element of an array. Arrays hold only real elements: past the end is no reading."""
        if not isinstance(self.value, tuple):
            return self
        if index >= len(self.value):
            return Sample(None, Quality.NO_READING, self.time)
        return Sample(self.value[index], self.quality, self.time)


new_tuple = tuple.__new__
"""For hot paths: `new_tuple(Sample, (value, quality, time))` takes half as long as `Sample()`."""


def same_value(held: Value | None, wanted: Value) -> bool:
    """Equal, but for the rounding of a sensor that stores 32-bit floats."""
    if isinstance(held, float) and isinstance(wanted, float):
        return math.isclose(held, wanted, rel_tol=2e-7)
    return held == wanted
