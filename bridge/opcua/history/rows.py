"""Samples as the database holds them. Times are microseconds since 1970, in UTC."""

import json
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, TypeAlias

from asyncua import ua

from bridge.model.sample import Value

SECOND = 1_000_000
GAP: int = ua.StatusCodes.BadDataLost
"""The status of a marker: from here to the next row, nothing was recorded."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_LATEST = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _TICK

Cell: TypeAlias = int | float | str | None
Change: TypeAlias = tuple[str, int, int, int, Value | None]
"""Path, time, status, built-in type and value. A plain tuple, as one is made for every change."""


class Row(NamedTuple):
    time: int
    id: int
    """Orders rows of equal time as they came."""
    status: int
    type: int = 0
    cell: Cell = None

    def variant(self) -> ua.Variant:
        if self.cell is None:
            return ua.Variant()
        value = json.loads(self.cell) if isinstance(self.cell, str) else self.cell
        return ua.Variant(value, ua.VariantType(self.type))


def to_cell(value: Value | None) -> Cell:
    """A number where SQLite holds it exactly, and JSON for everything else."""
    if value is None or (type(value) is float and value == value):
        return value
    if type(value) is int and -(2**63) <= value < 2**63:
        return value
    return json.dumps(value, separators=(",", ":"))


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // _TICK


def to_datetime(time: int) -> datetime:
    return _EPOCH + min(time, _LATEST) * _TICK
