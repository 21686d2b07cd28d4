"""Keeps a slow request from overwriting what a newer one has set."""

from typing import NamedTuple

from bridge.modbus.writing.pieces import Piece
from bridge.model.tag import Tag


class _Confirmed(NamedTuple):
    request_number: int
    masked: bool


class Confirmations:
    """The newest write that a sensor has confirmed, for each setting or element."""

    def __init__(self) -> None:
        self._newest: dict[tuple[Tag, int | None], _Confirmed] = {}

    def note(self, tag: Tag, pieces: list[Piece], request_number: int) -> None:
        for piece in pieces:
            key = (tag, piece.entry.index)
            mine = _Confirmed(request_number, bool(piece.keep))
            self._newest[key] = max(mine, self._newest.get(key, mine))

    def still_wanted(self, tag: Tag, pieces: list[Piece], request_number: int) -> list[Piece]:
        """The pieces that hold a value, and that no newer request has overtaken."""
        return [p for p in pieces if not p.is_blank and self._overtaker(tag, p) <= request_number]

    def _overtaker(self, tag: Tag, piece: Piece) -> int:
        """Two masks are merged instead, as each leaves the other's bits alone."""
        newest = self._newest.get((tag, piece.entry.index))
        return -1 if newest is None or (newest.masked and piece.keep) else newest.request_number
