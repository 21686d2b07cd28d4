"""What the simulated radar makes of the echoes in front of it, and how it packs its lists."""

import statistics
import struct
from typing import NamedTuple


class Echo(NamedTuple):
    micrometres: int
    signal: int
    """In hundredths of a dB."""


# By function code and list type: slots, where the list has a fixed length.
LIST_SLOTS = {
    (0xD9, 0x00): 1,
    (0xD9, 0x01): 10,
    (0xD9, 0x20): None,
    (0xDA, 0x20): None,
    (0xDA, 0xA0): 15,
    (0xDA, 0xA1): 15,
}


def single(echoes: list[Echo], filter_type: int) -> list[Echo]:
    """The single target filter. `echoes` are sorted by range."""
    if not echoes:
        return []
    mean = Echo(*(round(statistics.fmean(column)) for column in zip(*echoes, strict=True)))
    strongest = max(echoes, key=lambda echo: echo.signal)
    return [(strongest, mean, statistics.median_low(echoes), echoes[0], echoes[-1])[filter_type]]


def pack_list(function: int, kind: int, echoes: list[Echo], clipping: bool) -> bytes:
    padding = [Echo(0, 0)] * ((LIST_SLOTS[function, kind] or 0) - len(echoes))
    data = bytes([1, 0xFF if clipping else len(echoes)])
    for micrometres, signal in echoes + padding:
        if function == 0xD9:
            data += struct.pack(">hI", signal, micrometres)
        elif kind == 0xA1:
            data += struct.pack(">Hi", signal, micrometres)
        else:  # this model leaves velocity and angle at zero
            data += struct.pack(">Hiii", signal, 0, micrometres, 0)
    return data
