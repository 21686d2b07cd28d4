"""The map as the status page shows it."""

import struct
from collections.abc import Iterator

from bridge.modbus.cells import Cell
from bridge.modbus.image import Image
from bridge.model.traffic import RegisterRow


class _Words:
    """Read on demand, since a page shows a hundred rows of a map that may have many thousands."""

    __slots__ = ("_cell",)

    def __init__(self, cell: Cell) -> None:
        self._cell = cell

    def __iter__(self) -> Iterator[int]:
        return (word for (word,) in struct.iter_unpack(">H", self._cell.current()))


def rows_of(image: Image) -> Iterator[RegisterRow]:
    for cell in image.cells:
        entry = cell.entry
        yield RegisterRow(
            unit=entry.unit,
            table=entry.table.value,
            address=entry.address,
            reference=entry.table.reference(entry.address),
            path=entry.path,
            label=entry.label if entry.bit is None else f"bit {entry.bit}: {entry.label}",
            type=entry.codec.type.value,
            words=_Words(cell),
        )
