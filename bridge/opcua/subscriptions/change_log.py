"""The latest changes of one variable, for the items that look at them later."""

from time import monotonic
from typing import Any

from bridge.model.sample import Sample
from bridge.opcua import limits
from bridge.opcua.space.variables import Live
from bridge.opcua.wire.encoding import NodeValue

_FIELDS = len(Sample._fields)


class ChangeLog:
    """It keeps each change for FOLLOWER_LAG at least, unless QUEUE_SIZE newer ones have come.

    A poll leaves no object here that the garbage collector would have to visit. A change becomes a
    NodeValue only when the first item asks for it, which is under the budget.
    """

    __slots__ = ("_fields", "_node", "_old", "_readings", "_trim_at")

    def __init__(self, node: Live) -> None:
        self._node = node
        self._fields: list[Any] = []
        """Those of each sample, one after the other."""
        self._readings: list[NodeValue | None] = []
        self._old = 0
        """How many changes it had when it was last trimmed."""
        self._trim_at = 0.0

    def add(self, sample: Sample) -> None:
        if (now := monotonic()) > self._trim_at:
            self._drop(self._old, now)
        elif len(self._readings) >= 2 * limits.QUEUE_SIZE:
            self._drop(limits.QUEUE_SIZE, now)
        self._fields += sample
        self._readings.append(None)

    def _drop(self, count: int, now: float) -> None:
        del self._fields[: _FIELDS * count]
        del self._readings[:count]
        self._old = len(self._readings)
        self._trim_at = now + limits.FOLLOWER_LAG

    def last(self, count: int, span: slice | None) -> list[NodeValue]:
        """That many of the latest changes, oldest first, or as many as it still has."""
        places = range(len(self._readings))[-count:]
        if span:
            return [self._node.show(self._sample(place), span) for place in places]
        return [self._readings[place] or self._read(place) for place in places]

    def _sample(self, place: int) -> Sample:
        return Sample(*self._fields[_FIELDS * place : _FIELDS * (place + 1)])

    def _read(self, place: int) -> NodeValue:
        sample = self._sample(place)
        reading = self._node.reading(sample, sample.time)
        self._readings[place] = reading
        return reading
