"""The `unlock` entries, which keep a zeroed block away from a sensor's settings."""

from collections.abc import Sequence

from bridge.modbus.layout import UNLOCK_KEY, Entry, Use
from bridge.modbus.writing.pieces import Piece
from bridge.modbus.writing.writer import Writer

UNLOCKED_FOR = 10.0

_KEY = UNLOCK_KEY.to_bytes(2, "big")


class Locks:
    def __init__(self, entries: Sequence[Entry] = ()) -> None:
        self._guarded = {(e.unit, e.device) for e in entries if e.use is Use.UNLOCK}

    def enter(self, pieces: list[Piece], writer: Writer, now: float) -> set[str]:
        """The devices that are locked to this request.

        Anything but the key locks here, even if the request is then refused.
        """
        keys = set()
        for entry, data, _ in pieces:
            if entry.use is Use.UNLOCK and data == _KEY:
                keys.add(entry.device)
            elif entry.use is Use.UNLOCK:
                writer.unlocked_at.pop((entry.unit, entry.device), None)
        named = {(piece.entry.unit, piece.entry.device) for piece in pieces}
        opened = {lock for lock, since in writer.unlocked_at.items() if now - since < UNLOCKED_FOR}
        return {device for _, device in (named & self._guarded) - opened} - keys

    def turn_key(self, piece: Piece, writer: Writer, now: float) -> None:
        if piece.data == _KEY:
            writer.unlocked_at[piece.entry.unit, piece.entry.device] = now
