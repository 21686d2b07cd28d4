"""Reading raw values, with their bounds, in pages: OPC 10000-11, 4.4 and 6.5.3."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from asyncua import ua

from bridge.opcua.history.database import LAST_ID, Database
from bridge.opcua.history.rows import SECOND, Row, from_datetime

NO_BOUND: int = ua.StatusCodes.BadBoundNotFound
_UNSPECIFIED = from_datetime(ua.get_win_epoch())


@dataclass(frozen=True)
class RawRead:
    """What a client asked of one tag, and how far it has got."""

    path: str
    start: int
    """Where reading begins: the later time when it runs backwards."""
    end: int | None
    forward: bool
    bounds: bool
    per_page: int
    """0 leaves it to the server."""
    last: Row | None = None

    @classmethod
    def asked(cls, path: str, details: ua.ReadRawModifiedDetails) -> Self:
        start, end = (from_datetime(t) for t in (details.StartTime, details.EndTime))
        times = [time for time in (start, end) if time > _UNSPECIFIED]
        count, bounds = details.NumValuesPerNode, details.ReturnBounds
        if len(times) == 2:
            return cls(path, start, end, start <= end, bounds, count)
        if not times or not count:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadHistoryOperationInvalid)
        return cls(path, times[0], None, start > _UNSPECIFIED, bounds, count)

    def page(self, database: Database, most: int) -> tuple[list[Row], Self | None]:
        """The next rows, and the read that continues after them if there are more."""
        size = min(most, self.per_page or most)
        rows = list(islice(self._remaining(database, size + 1), size + 1))
        return rows[:size], replace(self, last=rows[size - 1]) if len(rows) > size else None

    def _remaining(self, database: Database, count: int) -> Iterator[Row]:
        """Right for its first `count` rows, which is all that `page` takes."""
        position = (self.start, 0 if self.forward else LAST_ID)
        last = self.last
        if last is None and self.bounds and (last := self._start_bound(database, position)):
            yield last
        if last and self._has_reached(last.time, self.start):
            position = last[:2]
        for row in database.rows(self.path, position, self.forward, count):
            if self._is_past_end(row):
                if self.bounds:
                    yield row
                return
            yield (last := row)
        if self.bounds:
            yield self._missing_end_bound(last)

    def _start_bound(self, database: Database, position: tuple[int, int]) -> Row | None:
        """None if a value stands at the start itself, and so is the bound."""
        first = database.rows(self.path, position, self.forward, 1)
        if first and first[0].time == self.start:
            return None
        before = database.rows(self.path, position, not self.forward, 1)
        return before[0] if before else Row(*position, NO_BOUND)

    def _missing_end_bound(self, last: Row | None) -> Row:
        if self.end is not None:
            return Row(self.end, 0, NO_BOUND)
        time = last.time if last else self.start
        return Row(time + SECOND if self.forward else time - SECOND, 0, NO_BOUND)

    def _has_reached(self, time: int, limit: int) -> bool:
        return time >= limit if self.forward else time <= limit

    def _is_past_end(self, row: Row) -> bool:
        """The end is left out, so that adjoining reads give each value once, unless it is all."""
        if self.end is None or row.time == self.start:
            return False
        return self._has_reached(row.time, self.end)
