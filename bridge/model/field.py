"""What a value looks like, and the one place that decides whether a given value fits."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum

from bridge.model.errors import OutOfRange, TypeMismatch
from bridge.model.sample import Scalar, Value
from bridge.model.types import DataType
from bridge.model.units import Unit

# A limit such as 0.1 arrives slightly off from a client that only has 32-bit floats.
_FLOAT32_ERROR = 2**-23


@dataclass(eq=False)
class Field:
    """The type and meaning of a tag, of a command's argument or of its result."""

    type: DataType
    description: str
    _: KW_ONLY
    name: str = ""
    unit: Unit | None = None
    range: tuple[float, float] | None = None
    states: Mapping[int, str] | None = None
    step: float | None = None
    """The sensor's resolution. A float is rounded to it; an integer must be a multiple."""
    length: int | None = None
    """Makes it an array of at most this many elements. A write gives all of them."""

    def check(self, value: object) -> Value:
        """Return `value` as the sensor will hold it, or raise OutOfRange or TypeMismatch."""
        if self.length is None:
            return self.check_element(value)
        if not isinstance(value, list | tuple):
            raise TypeMismatch(f"{self.name} takes a list of {self.length} values")
        if len(value) != self.length:
            raise OutOfRange(f"{self.name} takes {self.length} values, not {len(value)}")
        return tuple(self.check_element(element) for element in value)

    def check_element(self, value: object) -> Scalar:
        if self.type is DataType.BOOL:
            if isinstance(value, bool):
                return value
        elif self.type is DataType.STRING:
            if isinstance(value, str):
                return value
        elif isinstance(value, int | float) and not isinstance(value, bool):
            return self._check_integer(value) if self.type.is_integer else self._check_float(value)
        raise TypeMismatch(f"{self.name} takes {self.accepts}, not {value!r:.40}")

    @property
    def limits(self) -> tuple[float, float] | None:
        """The smallest and largest number that this field can hold."""
        if self.states:
            return min(self.states), max(self.states)
        return self.range or self.type.limits

    @property
    def type_name(self) -> str:
        return f"{self.type}[{self.length}]" if self.length else self.type.value

    @property
    def accepts(self) -> str:
        """The allowed values in words, for messages."""
        if self.states:
            return "one of " + ", ".join(f"{name} ({n})" for n, name in self.states.items())
        if self.limits is None:
            return "true or false" if self.type is DataType.BOOL else "text"
        words = "a whole number" if self.type.is_integer else "a number"
        if self.range or self.type.is_integer:
            words += " from {:.12g} to {:.12g}".format(*self.limits)
        if self.unit:
            words += f" {self.unit.symbol}"
        return words + (f" in steps of {self.step:g}" if self.step else "")

    def _check_integer(self, value: float) -> int:
        if isinstance(value, float) and not value.is_integer():
            raise TypeMismatch(f"{self.name} takes {self.accepts}, not {value}")
        number = int(value)
        self._check_limits(number, slack=0)
        if (self.states and number not in self.states) or (self.step and number % self.step):
            raise self._out_of_range(number)
        return number

    def _check_float(self, value: float) -> float:
        self._check_limits(value, slack=_FLOAT32_ERROR if self.range else 0)
        if self.step and math.isfinite(value / self.step):
            value = round(round(value / self.step) * self.step, 9)
        return float(min(max(value, self.range[0]), self.range[1]) if self.range else value)

    def _check_limits(self, value: float, slack: float) -> None:
        low, high = self.limits or (-math.inf, math.inf)
        if slack:
            low -= abs(low) * slack
            high += abs(high) * slack
        if not low <= value <= high:
            raise self._out_of_range(value)

    def _out_of_range(self, value: float) -> OutOfRange:
        return OutOfRange(f"{self.name} takes {self.accepts}, not {value!r:.40}")


def states_of(enum: type[IntEnum]) -> dict[int, str]:
    """Named states from an enumeration: the sensor's numbers, with lower-case names."""
    return {int(member): member.name.lower() for member in enum}
