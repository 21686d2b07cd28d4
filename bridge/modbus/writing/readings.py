"""Tells what a PLC may only be writing back from what it must have chosen itself."""

from collections import deque

from bridge.modbus.writing.pieces import Piece
from bridge.modbus.writing.values import matches
from bridge.model.sample import Value
from bridge.model.tag import Tag

# Room for two outages. A PLC that does mean to home may be refused once for each that is kept.
_KEPT = 4


class Readings:
    """What one address has read from one setting, and may yet write back. None is invalid.

    A write-back may lag by any time and skip readings, but keeps their order. So a reading is
    struck off only when the address writes a later one.
    """

    def __init__(self, tag: Tag) -> None:
        self._tag = tag
        # It may have read the invalid pattern before the bridge started.
        self._values: deque[Value | None] = deque([None], maxlen=_KEPT)

    def note(self, value: Value | None) -> None:
        if value != self._values[-1]:
            self._values.append(value)

    def catch_up(self, pieces: list[Piece]) -> bool:
        """Whether the pieces may be a write-back. If so, the readings before it are struck off."""
        for older, value in enumerate(self._values):
            if self._is_copy(pieces, value):
                self._strike_off(older)
                return True
        return False

    def keep_only_the_last(self) -> None:
        self._strike_off(len(self._values) - 1)

    def _is_copy(self, pieces: list[Piece], value: Value | None) -> bool:
        is_blank = all(piece.is_blank for piece in pieces)
        if is_blank or value is None:
            return is_blank and value is None
        return matches(self._tag, pieces, value)

    def _strike_off(self, count: int) -> None:
        for _ in range(count):
            self._values.popleft()
