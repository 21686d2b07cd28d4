"""Records a connection for tshark."""

import asyncio
import socket
import struct


class Tap:
    """Relays one connection, and writes it down as a pcap file: capturing would need privileges."""

    def __init__(self, target):
        self._target, self._sent = target, [1, 1]
        self.capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)

    @classmethod
    async def start(cls, target):
        tap = cls(target)
        tap._done = asyncio.Event()
        tap._server = await asyncio.start_server(tap._relay, "127.0.0.1", 0)
        tap.url = f"opc.tcp://127.0.0.1:{tap._server.sockets[0].getsockname()[1]}"
        return tap

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self._done.wait()

    async def _relay(self, reader, writer):
        from_server, to_server = await asyncio.open_connection(*self._target)
        copies = (self._copy(reader, to_server, 0), self._copy(from_server, writer, 1))
        await asyncio.gather(*copies, return_exceptions=True)
        self._done.set()

    async def _copy(self, reader, writer, side):
        try:
            while data := await reader.read(30_000):
                self._record(side, data)
                writer.write(data)
        finally:
            writer.close()

    def _record(self, side, data):
        ports, home = (50000, 4840)[:: 1 - 2 * side], socket.inet_aton("127.0.0.1")
        numbers = (self._sent[side], self._sent[1 - side])
        tcp = struct.pack(">HHIIBBHHH", *ports, *numbers, 0x50, 0x18, 65535, 0, 0)
        ip = struct.pack(">BBHIBBH4s4s", 0x45, 0, 40 + len(data), 0, 64, 6, 0, home, home)
        self._sent[side] += len(data)
        self.capture += struct.pack("<4I", 0, 0, *[40 + len(data)] * 2) + ip + tcp + data
