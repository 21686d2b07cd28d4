"""The average and the median of a value over the last seconds.

A value counts for as long as it held, so neither the rate of polls nor the number of changes has a
say. Times are by the monotonic clock. A window keeps about `MOST_STRETCHES`, by joining
those that are very short. A median joins no more than that many at once, so a very long one of a
very fast input keeps more.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import TypeAlias

from bridge.derived.ranking import Ranking

MOST_STRETCHES = 500
_STEPS = 20
"""How often a result moves within its span while no input comes."""
_SHORTEST_STEP = 0.05
_LONGEST_STEP = 1.0
_TICKS = 1e9
"""In a second. A median counts time in whole ticks, so that its running sums never drift."""

_Stretch: TypeAlias = tuple[float, int, int]
"""A value, and the ticks at which it began and ceased to hold."""


class Window(ABC):
    def __init__(self, span: float) -> None:
        self.span = span
        self.due = math.inf
        """When the result should be worked out again, if no input comes."""
        self.doubted = False
        """An uncertain value is in it."""
        self._step = min(max(span / _STEPS, _SHORTEST_STEP), _LONGEST_STEP)
        self._value: float | None = None
        self._since = 0.0
        """When `_value` began to hold."""
        self._uncertain = False
        self._doubted_until = -math.inf
        self._moves_until = -math.inf

    def take(self, value: float, uncertain: bool, now: float) -> float:
        """The result, given that `value` holds from now on."""
        if value != self._value:
            if self._value is not None:
                self._close(self._value, self._since, now)
                self._moves_until = now + self.span
            self._value = value
            self._since = now
        if self._uncertain:
            self._doubted_until = now + self.span
        self._uncertain = uncertain
        self.doubted = uncertain or now < self._doubted_until
        if now < self._moves_until:
            self.due = now + self._step
            return self._result(value, now)
        self.due = now + self._step if now < self._doubted_until else math.inf
        self._forget()
        return value

    def clear(self) -> None:
        """For a Bad input: what came before it must not count afterwards."""
        self._forget()
        self._value = None
        self._uncertain = False
        self._doubted_until = -math.inf
        self._moves_until = -math.inf
        self.due = math.inf

    @abstractmethod
    def _close(self, value: float, start: float, end: float) -> None:
        """Add a stretch that has ended."""

    @abstractmethod
    def _result(self, value: float, now: float) -> float:
        """Of the closed stretches, and of `value` since the last of them."""

    @abstractmethod
    def _forget(self) -> None: ...


class Average(Window):
    """A queue of two stacks, so that no sum is ever subtracted from. With one running sum, a huge
    value would leave its rounding error behind for good."""

    def __init__(self, span: float) -> None:
        super().__init__(span)
        self._grain = 2 * span / MOST_STRETCHES
        self._newer: list[tuple[float, float, float]] = []
        """Start, end and area of each stretch, oldest first."""
        self._newer_area = 0.0
        self._older: list[tuple[float, float, float, float]] = []
        """The same, oldest last, each with the area of those after it in this stack."""

    def _close(self, value: float, start: float, end: float) -> None:
        area = value * (end - start)
        self._newer_area += area
        if self._newer and end - self._newer[-1][0] <= self._grain:
            start, _, before = self._newer.pop()
            area += before
        self._newer.append((start, end, area))

    def _result(self, value: float, now: float) -> float:
        edge = now - self.span
        older = self._older
        while not older or older[-1][1] <= edge:
            if older:
                older.pop()
            elif self._newer:
                self._turn_over()
            else:
                return value
        start, end, area, after = older[-1]
        if start < edge:
            area *= (end - edge) / (end - start)
            start = edge
        area += after + self._newer_area + value * (now - self._since)
        return area / (now - start) if now > start else value

    def _turn_over(self) -> None:
        after = 0.0
        for start, end, area in reversed(self._newer):
            self._older.append((start, end, area, after))
            after += area
        self._newer.clear()
        self._newer_area = 0.0

    def _forget(self) -> None:
        self._older.clear()
        self._newer.clear()
        self._newer_area = 0.0


class Median(Window):
    """The lowest value that the input was at or below for half of the time."""

    def __init__(self, span: float) -> None:
        super().__init__(span)
        self._grain = span / MOST_STRETCHES * _TICKS
        self._stretches: deque[_Stretch] = deque()
        """What of each lies in the window, oldest first."""
        self._ranking = Ranking()
        """Of those, and of the short ones."""
        self._short: list[_Stretch] = []
        """The newest, which become one as soon as they are a grain long together."""

    def _close(self, value: float, start: float, end: float) -> None:
        first = round(start * _TICKS)
        last = round(end * _TICKS)
        self._ranking.add(value, last - first)
        short = self._short
        if last - first >= self._grain:
            if short:
                self._join()
            self._stretches.append((value, first, last))
            return
        short.append((value, first, last))
        if last - short[0][1] >= self._grain or len(short) >= MOST_STRETCHES:
            self._join()

    def _join(self) -> None:
        """Their own median stands for them. Their mean would let a spike through."""
        short = self._short
        own = Ranking()
        for value, first, last in short:
            own.add(value, last - first)
            self._ranking.add(value, first - last)
        middle = own.middle(short[0][0])
        self._stretches.append((middle, short[0][1], short[-1][2]))
        self._ranking.add(middle, short[-1][2] - short[0][1])
        short.clear()

    def _result(self, value: float, now: float) -> float:
        held = round((now - self._since) * _TICKS)
        if self._short and held >= self._grain:  # or they would outlive the span
            self._join()
        self._trim(round((now - self.span) * _TICKS))
        ranking = self._ranking
        if not held:
            return ranking.middle(value)
        ranking.add(value, held)
        middle = ranking.middle(value)
        ranking.add(value, -held)
        return middle

    def _trim(self, edge: int) -> None:
        stretches = self._stretches
        while stretches and stretches[0][1] < edge:
            value, start, end = stretches.popleft()
            if end > edge:
                stretches.appendleft((value, edge, end))
                end = edge
            self._ranking.add(value, start - end)

    def _forget(self) -> None:
        if self._stretches or self._short:
            self._stretches.clear()
            self._short.clear()
            self._ranking = Ranking()
