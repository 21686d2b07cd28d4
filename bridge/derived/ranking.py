"""The weighted median of values that come and go."""

from array import array
from bisect import bisect_left


class Ranking:
    """It looks for the middle from where that was last, which is mostly a step or two away."""

    __slots__ = ("_below", "_middle", "_total", "_values", "_weights")

    def __init__(self) -> None:
        # Arrays, since the numbers of a list lie all over the memory.
        self._values = array("d")
        """Each once, in rising order."""
        self._weights = array("q")
        self._total = 0
        self._middle = 0.0
        self._below = 0
        """The weight of all values below `_middle`."""

    def add(self, value: float, weight: int) -> None:
        """A negative weight takes back what was added."""
        values = self._values
        at = bisect_left(values, value)
        if at < len(values) and values[at] == value:
            if left := self._weights[at] + weight:
                self._weights[at] = left
            else:
                del values[at], self._weights[at]
        elif weight:
            values.insert(at, value)
            self._weights.insert(at, weight)
        self._total += weight
        if value < self._middle:
            self._below += weight

    def middle(self, if_empty: float) -> float:
        """The lowest value that has half of the weight at or below it."""
        if not self._total:
            return if_empty
        weights = self._weights
        half = (self._total + 1) // 2
        at = bisect_left(self._values, self._middle)
        below = self._below
        while below >= half:
            at -= 1
            below -= weights[at]
        while below + weights[at] < half:
            below += weights[at]
            at += 1
        self._below = below
        self._middle = self._values[at]
        return self._middle
