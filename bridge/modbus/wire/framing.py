"""Cuts a TCP stream into Modbus frames. It does no I/O."""

import struct
from collections import deque

from bridge.modbus.writing.request import Arrival

HEADER_SIZE = 7
_HEADER = struct.Struct(">HHH")
_LENGTHS = range(2, 255)
"""The unit, and a PDU of 1 to 253 bytes."""


class BadFrame(Exception):
    """The stream has no mark by which to find the next frame, so the connection must end."""


class Framer:
    """Keeps each chunk's time of arrival, since a write that waited too long must not be sent."""

    def __init__(self) -> None:
        self.size = 0
        """Bytes that were fed and not yet taken."""
        self.arrived = Arrival(0, 0)
        """When the frame that was taken last became complete."""
        self._chunks: deque[tuple[bytes, Arrival]] = deque()
        self._buffer = bytearray()

    def feed(self, data: bytes, arrival: Arrival) -> None:
        self._chunks.append((data, arrival))
        self.size += len(data)

    def take(self) -> bytes | None:
        """The next whole frame with its header, if there is one. Raises BadFrame."""
        while not (size := self._whole_frame()):
            if not self._chunks:
                return None
            data, self.arrived = self._chunks.popleft()
            self._buffer += data
        frame = bytes(self._buffer[:size])
        del self._buffer[:size]
        self.size -= size
        return frame

    def _whole_frame(self) -> int:
        if len(self._buffer) < _HEADER.size:
            return 0
        _, protocol, length = _HEADER.unpack_from(self._buffer)
        if protocol:
            raise BadFrame("its protocol id is not 0; is the client set to Modbus RTU over TCP?")
        if length not in _LENGTHS:
            raise BadFrame("its length is not 2 to 254")
        size: int = _HEADER.size + length
        return size if size <= len(self._buffer) else 0


def reply_to(request: bytes, pdu: bytes) -> bytes:
    """A frame with the request's transaction and unit."""
    return request[:4] + (len(pdu) + 1).to_bytes(2, "big") + request[6:7] + pdu
