"""Sums up the records of one interval, one at a time and in constant memory.

Only changes are stored, so each record stands for the time up to the next one. That is why shares
of Good and Bad are measured in time: an outage is one record, however long it lasts.
"""

from dataclasses import dataclass
from math import isfinite

from bridge.history.records import Record

GOOD = 0
UNCERTAIN = 1
BAD = 2


def grade_of(record: Record) -> int:
    """A status begins with two bits that say so."""
    return min(record.status >> 30, BAD)


def _number(record: Record) -> float | None:
    value = record.cell
    if isinstance(value, str):
        try:
            decoded = record.value
        except ValueError:
            return None
        return decoded if isinstance(decoded, int) else None
    return value if isinstance(value, int | float) and isfinite(value) else None


@dataclass(slots=True)
class Extreme:
    number: float
    record: Record
    repeated: bool = False


@dataclass(slots=True)
class Tally:
    since: int
    """The time up to which it is summed."""
    numeric: bool
    """Whether a value that is no finite number counts as Bad."""
    uncertain_is_bad: bool

    before: Record | None = None
    """The record from before the interval, if it held for some of it."""
    first: Record | None = None
    last: Record | None = None
    """The first and last that were stored in the interval."""
    good_time: int = 0
    uncertain_time: int = 0
    bad_time: int = 0
    good_count: int = 0
    mean: float = 0.0
    """Of the Good values that were stored in the interval."""
    time_mean: float = 0.0
    """Over the Good and the Uncertain time."""
    least: Extreme | None = None
    greatest: Extreme | None = None

    _grade: int | None = None
    _number: float = 0
    """Of the record that holds at `since`. Before a tag's first record, none does."""

    def begin_with(self, record: Record) -> None:
        self.before = record
        self._hold(record)

    def add(self, record: Record) -> None:
        self.advance(record.time)
        self.first = self.first or record
        self.last = record
        self._hold(record)
        if self._grade == GOOD:
            self.good_count += 1
            self.mean += (self._number - self.mean) / self.good_count

    def advance(self, time: int) -> None:
        passed = time - self.since
        if passed <= 0:
            return
        self.since = time
        if self._grade == GOOD:
            self.good_time += passed
        elif self._grade == UNCERTAIN:
            self.uncertain_time += passed
        else:
            self.bad_time += passed if self._grade == BAD else 0
            return
        # A running mean gives a steady value back exactly, where a sum would round it.
        share = passed / (self.good_time + self.uncertain_time)
        self.time_mean += (self._number - self.time_mean) * share

    @property
    def known_time(self) -> int:
        return self.good_time + self.uncertain_time + self.bad_time

    def _hold(self, record: Record) -> None:
        grade = grade_of(record)
        number = _number(record) if self.numeric else 0
        if number is None or grade == BAD or (grade == UNCERTAIN and self.uncertain_is_bad):
            self._grade = BAD
            return
        self._grade = grade
        self._number = number
        if grade == GOOD:
            if self.least is None or number <= self.least.number:
                self.least = _further(self.least, number, record)
            if self.greatest is None or number >= self.greatest.number:
                self.greatest = _further(self.greatest, number, record)


def _further(extreme: Extreme | None, number: float, record: Record) -> Extreme:
    """A new object, since copies of a tally share the old one."""
    if extreme and extreme.number == number:
        return Extreme(number, extreme.record, repeated=True)
    return Extreme(number, record)
