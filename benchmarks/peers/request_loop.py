"""Asks a DS for its distance, velocity and acceleration without a pause: `request_loop PORT`."""

import asyncio
import struct
import sys
from functools import reduce
from itertools import cycle
from operator import xor

from bridge.cli.process.loop import run_loop


def request(index: int) -> bytes:
    body = b"sRI" + index.to_bytes(2)
    return b"\x02\x02\x02\x02" + len(body).to_bytes(4) + body + bytes([reduce(xor, body)])


class Replies(asyncio.Protocol):
    input = b""
    next: asyncio.Future[bytes]

    def data_received(self, data: bytes) -> None:
        self.input += data
        if len(self.input) > 8 + int.from_bytes(self.input[4:8]):
            self.next.set_result(self.input)
            self.input = b""


async def main(port: int) -> None:
    loop, values = asyncio.get_running_loop(), {}
    transport, replies = await loop.create_connection(Replies, "127.0.0.1", port)
    for frame in cycle([request(index) for index in (0x0A, 0xA2, 0x0C)]):
        replies.next = loop.create_future()
        transport.write(frame)
        reply = await replies.next
        if reduce(xor, reply[8:]) == 0:
            values[frame] = struct.unpack_from(">f", reply, 13)


if __name__ == "__main__":
    run_loop(main(int(sys.argv[1])))
