"""Reads a tag's records in pages. Ends and bounds follow OPC 10000-11, 4.4 and 6.5.3."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from bridge.history.database import LAST_ID, Database
from bridge.history.records import NO_BOUND, SECOND, Record


@dataclass(frozen=True)
class Query:
    """What is asked of one tag, and how far reading has got."""

    path: str
    start: int
    """Where reading begins: the later time when it runs backwards."""
    end: int | None = None
    forward: bool = True
    bounds: bool = False
    """Whether to add the nearest record beyond each end."""
    per_page: int = 0
    """0 leaves it to the caller of `page`."""
    last: Record | None = None

    def page(self, database: Database, most: int) -> tuple[list[Record], Self | None]:
        """The next records, and the query that continues after them if there are more."""
        size = min(most, self.per_page or most)
        records = list(islice(self._remaining(database, size + 1), size + 1))
        rest = self.after(records[size - 1]) if len(records) > size else None
        return records[:size], rest

    def after(self, record: Record) -> Self:
        """The query that continues after one of the records of its page."""
        return replace(self, last=record)

    def _remaining(self, database: Database, count: int) -> Iterator[Record]:
        """Right for its first `count` records, which is all that `page` takes."""
        position = (self.start, 0 if self.forward else LAST_ID)
        last = self.last
        if last is None and self.bounds and (last := self._start_bound(database, position)):
            yield last
        if last and self._has_reached(last.time, self.start):
            position = last[:2]
        for record in database.records(self.path, position, self.forward, count):
            if self._is_past_end(record):
                if self.bounds:
                    yield record
                return
            yield (last := record)
        if self.bounds:
            yield self._missing_end_bound(last)

    def _start_bound(self, database: Database, position: tuple[int, int]) -> Record | None:
        """None if a value stands at the start itself, and so is the bound."""
        first = database.records(self.path, position, self.forward, 1)
        if first and first[0].time == self.start:
            return None
        before = database.records(self.path, position, not self.forward, 1)
        return before[0] if before else Record(*position, NO_BOUND)

    def _missing_end_bound(self, last: Record | None) -> Record:
        if self.end is not None:
            return Record(self.end, 0, NO_BOUND)
        time = last.time if last else self.start
        return Record(time + SECOND if self.forward else time - SECOND, 0, NO_BOUND)

    def _has_reached(self, time: int, limit: int) -> bool:
        return time >= limit if self.forward else time <= limit

    def _is_past_end(self, record: Record) -> bool:
        """The end is left out, so that adjoining reads give each value once, unless it is all."""
        if self.end is None or record.time == self.start:
            return False
        return self._has_reached(record.time, self.end)
