"""What each aggregate makes of an interval, after OPC 10000-13.

The standard assumes that every sample is stored. Here only changes are, so a value is known to hold
until the next record, and nothing is known during a Bad one. docs/history.md lists what follows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from bridge.history.records import TYPE_NUMBERS, Cell, Record
from bridge.history.tally import BAD, GOOD, Extreme, Tally, grade_of
from bridge.model.types import DataType

# Statuses and their flags, with OPC UA's numbers like those in the file.
NO_DATA = 0x809B_0000
MOSTLY_BAD = 0x8000_0000
SUBNORMAL = 0x40A4_0000
"""Uncertain: made from less Good data than was asked for."""
CALCULATED = 0x401
INTERPOLATED = 0x402
PARTIAL = 0x404
MULTIPLE = 0x410

_DOUBLE = TYPE_NUMBERS[DataType.FLOAT64]
_INT32 = TYPE_NUMBERS[DataType.INT32]


class Aggregate(StrEnum):
    """The values are the standard's names."""

    INTERPOLATIVE = "Interpolative"
    AVERAGE = "Average"
    TIME_AVERAGE = "TimeAverage"
    MINIMUM = "Minimum"
    MAXIMUM = "Maximum"
    COUNT = "Count"
    START = "Start"
    END = "End"
    PERCENT_GOOD = "PercentGood"


NUMERIC = {Aggregate.AVERAGE, Aggregate.TIME_AVERAGE, Aggregate.MINIMUM, Aggregate.MAXIMUM}
"""These need single numbers. False and true count as 0 and 1."""


@dataclass(frozen=True)
class Rules:
    """How the quality of the data decides the status of a result."""

    uncertain_is_bad: bool = False
    percent_good: int = 100
    """With this share of the time usable, a result is Good."""
    percent_bad: int = 100
    """Else, with this share Bad, it is Bad. In between it is Uncertain."""

    def __post_init__(self) -> None:
        shares = (self.percent_good, self.percent_bad)
        if max(shares) > 100 or sum(shares) < 100:
            raise ValueError("each percentage must be 100 at most, and their sum 100 at least")

    def status(self, tally: Tally) -> int:
        if (tally.known_time - tally.bad_time) * 100 >= self.percent_good * tally.known_time:
            return SUBNORMAL if tally.uncertain_time else 0
        if tally.bad_time * 100 >= self.percent_bad * tally.known_time:
            return MOSTLY_BAD
        return SUBNORMAL


class Interval(NamedTuple):
    number: int
    """Counted from 0. A result has it as its id."""
    start: int
    end: int
    """It is left out, and lies before `start` when time runs backwards."""
    short: bool
    """The last of a range that is no whole number of intervals."""

    @property
    def earlier(self) -> int:
        return min(self.start, self.end)

    @property
    def later(self) -> int:
        return max(self.start, self.end)


@dataclass(frozen=True)
class Summary:
    """An interval whose records have all been added up."""

    interval: Interval
    tally: Tally
    rules: Rules

    def result(self, aggregate: Aggregate) -> Record:
        if not (self.tally.before or self.tally.first):
            return self._record(NO_DATA)
        return _RESULTS[aggregate](self)

    def _average(self) -> Record:
        tally = self.tally
        if tally.least is None:
            return self._record(NO_DATA)
        # With no Good value stored, the only one is that from before.
        mean = tally.mean if tally.good_count else float(tally.least.number)
        return self._calculated(self.rules.status(tally), _DOUBLE, mean)

    def _time_average(self) -> Record:
        tally = self.tally
        if tally.bad_time == tally.known_time:
            return self._record(NO_DATA)
        status = self.rules.status(tally) or (0 if self._covered else SUBNORMAL)
        return self._calculated(status | self._partial, _DOUBLE, tally.time_mean)

    def _minimum(self) -> Record:
        return self._extreme(self.tally.least)

    def _maximum(self) -> Record:
        return self._extreme(self.tally.greatest)

    def _extreme(self, extreme: Extreme | None) -> Record:
        """The true extreme may lie in any stretch that is not Good, however short."""
        if extreme is None:
            return self._record(NO_DATA)
        status = SUBNORMAL if self.tally.good_time < self.tally.known_time else 0
        if status or extreme.record.time != self.interval.start:
            status |= CALCULATED
        status |= self._partial | (MULTIPLE if extreme.repeated else 0)
        return self._record(status, extreme.record.type, extreme.record.cell)

    def _count(self) -> Record:
        status = self.rules.status(self.tally) | self._partial
        return self._calculated(status, _INT32, self.tally.good_count)

    def _start(self) -> Record:
        return self._stored(self.tally.first)

    def _end(self) -> Record:
        return self._stored(self.tally.last)

    def _stored(self, record: Record | None) -> Record:
        if record is None:
            start = self.interval.start
            record = held_at(start, self.tally.before, self.rules, start <= self.tally.since)
        partial = 0 if record.status == NO_DATA else self._partial
        return record._replace(id=self.interval.number, status=record.status | partial)

    def _percent_good(self) -> Record:
        """Time before the first record is not Good, and time that has not come yet is left out."""
        passed = self.tally.since - self.interval.earlier
        percent = 100 * self.tally.good_time / max(passed, 1)
        return self._calculated(self._partial, _DOUBLE, percent)

    @property
    def _covered(self) -> bool:
        return self.tally.known_time == self.interval.later - self.interval.earlier

    @property
    def _partial(self) -> int:
        return 0 if self._covered and not self.interval.short else PARTIAL

    def _calculated(self, status: int, type_: int, value: Cell) -> Record:
        if status & MOSTLY_BAD:
            return self._record(MOSTLY_BAD)
        return self._record(status | CALCULATED, type_, value)

    def _record(self, status: int, type_: int = 0, cell: Cell = None) -> Record:
        return Record(self.interval.start, self.interval.number, status, type_, cell)


_RESULTS: dict[Aggregate, Callable[[Summary], Record]] = {
    Aggregate.AVERAGE: Summary._average,
    Aggregate.TIME_AVERAGE: Summary._time_average,
    Aggregate.MINIMUM: Summary._minimum,
    Aggregate.MAXIMUM: Summary._maximum,
    Aggregate.COUNT: Summary._count,
    Aggregate.START: Summary._start,
    Aggregate.END: Summary._end,
    Aggregate.PERCENT_GOOD: Summary._percent_good,
}


def held_at(time: int, latest: Record | None, rules: Rules, certain: bool = True) -> Record:
    """The value at a time, from the latest record up to then.

    It is not `certain` for a time that recording has not reached.
    """
    if latest is None:
        return Record(time, 0, NO_DATA)
    grade = grade_of(latest)
    if grade == BAD or (grade != GOOD and rules.uncertain_is_bad):
        return Record(time, 0, NO_DATA)
    if latest.time == time:
        return latest
    status = 0 if certain and grade == GOOD else SUBNORMAL
    return latest._replace(time=time, status=status | INTERPOLATED)
