"""Reads a tag's aggregates, or its values at given times, in pages.

A page is a short piece of work, however much is asked. It may therefore be empty although more
follows. To read everything:

    while query:
        results, query = query.page(database, 1000)
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Self

from bridge.history.aggregates import NUMERIC, Aggregate, Interval, Rules, Summary, held_at
from bridge.history.database import LAST_ID, Database
from bridge.history.records import GAP, Record
from bridge.history.tally import Tally

RECORDS_PER_PAGE = 400
_RECORDS_PER_SEEK = 20
"""Looking up a time costs about as much as adding up this many records."""


@dataclass(frozen=True)
class ProcessedQuery:
    """One result for each interval from `start` to `end`, and how far reading has got."""

    path: str
    aggregate: Aggregate
    start: int
    end: int
    """Before `start`, it makes time run backwards."""
    interval: int
    """In microseconds, and at least 1."""
    rules: Rules = field(default_factory=Rules)
    done: int = 0
    """The number of intervals that have their result."""
    unfinished: Tally | None = None
    """The part of the next interval that has been added up."""

    def page(self, database: Database, most: int) -> tuple[list[Record], Self | None]:
        """The next results, and the query that continues after them if there are more."""
        known_until = database.known_until(self.path)
        results: list[Record] = []
        tally = copy(self.unfinished)  # so that asking again gives the same page
        work = RECORDS_PER_PAGE
        while interval := self._interval(self.done + len(results)):
            if len(results) == most or work <= 0:
                return results, replace(self, done=interval.number, unfinished=None)
            if self.aggregate is Aggregate.INTERPOLATIVE:
                value = _value_at(database, self.path, interval.start, self.rules, known_until)
                results.append(value._replace(id=interval.number))
            else:
                tally = tally or Tally(
                    interval.earlier, self.aggregate in NUMERIC, self.rules.uncertain_is_bad
                )
                work -= self._add_records(database, interval, tally, work, known_until)
                if work <= 0:
                    return results, replace(self, done=interval.number, unfinished=tally)
                tally.advance(min(interval.later, known_until))
                results.append(Summary(interval, tally, self.rules).result(self.aggregate))
                tally = None
            work -= _RECORDS_PER_SEEK
        return results, None

    def after(self, result: Record) -> Self:
        """The query that continues after one of the results of its page."""
        return replace(self, done=result.id + 1, unfinished=None)

    def _interval(self, number: int) -> Interval | None:
        left = abs(self.end - self.start) - number * self.interval
        if left <= 0:
            return None
        direction = 1 if self.start < self.end else -1
        start = self.start + direction * number * self.interval
        end = start + direction * min(left, self.interval)
        return Interval(number, start, end, short=left < self.interval)

    def _add_records(
        self, database: Database, interval: Interval, tally: Tally, most: int, known_until: int
    ) -> int:
        """Returns how many were added. Fewer than `most` means that the interval has no more."""
        # An interval includes its start, which is its later end when time runs backwards.
        shift = int(interval.start > interval.end)
        position = tally.last[:2] if tally.last else (interval.earlier + shift, 0)
        records = database.between(self.path, position, interval.later + shift, most)
        if tally.last:
            if not database.holds(self.path, tally.last):
                # Retention has overtaken the reading: the last value did not hold until the next.
                tally.add(Record(*position, GAP))
        elif interval.earlier < (records[0].time if records else known_until):
            for before in database.records(self.path, position, False, 1):
                tally.begin_with(before)
        for record in records:
            tally.add(record)
        return len(records)


@dataclass(frozen=True)
class TimesQuery:
    """The value at each of some times, in their order, and how far reading has got."""

    path: str
    times: Sequence[int]
    done: int = 0

    def page(self, database: Database, most: int) -> tuple[list[Record], Self | None]:
        known_until = database.known_until(self.path)
        stop = min(len(self.times), self.done + min(most, RECORDS_PER_PAGE // _RECORDS_PER_SEEK))
        results = [
            _value_at(database, self.path, self.times[at], Rules(), known_until)._replace(id=at)
            for at in range(self.done, stop)
        ]
        return results, replace(self, done=stop) if stop < len(self.times) else None

    def after(self, result: Record) -> Self:
        return replace(self, done=result.id + 1)


def _value_at(database: Database, path: str, time: int, rules: Rules, known_until: int) -> Record:
    latest = database.records(path, (time, LAST_ID), False, 1)
    return held_at(time, latest[0] if latest else None, rules, certain=time < known_until)
