"""The least that puts a streaming RS-485 sensor into a Modbus register: `relay SENSOR_PORT`."""

import asyncio
import sys
from typing import cast

from bridge.cli.process.loop import run_loop

START_STREAM = bytes.fromhex("02 01 81 00 00 03 87 00")
register = bytearray(2)


class Sensor(asyncio.Protocol):
    input = b""

    def data_received(self, data: bytes) -> None:
        self.input += data
        while len(self.input) >= 8:
            frame, self.input = self.input[:8], self.input[8:]
            if sum(frame[:6]) == frame[6] | frame[7] << 8:
                register[:] = frame[3], frame[2]


class Plc(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.send = cast(asyncio.Transport, transport).write

    def data_received(self, data: bytes) -> None:
        self.send(data[:4] + b"\x00\x05" + data[6:8] + b"\x02" + register)


async def main(sensor_port: int) -> None:
    loop = asyncio.get_running_loop()
    server = await loop.create_server(Plc, "127.0.0.1", 0)
    sensor, _ = await loop.create_connection(Sensor, "127.0.0.1", sensor_port)
    sensor.write(START_STREAM)
    print(f"Modbus TCP on 127.0.0.1:{server.sockets[0].getsockname()[1]}")
    await server.serve_forever()


if __name__ == "__main__":
    run_loop(main(int(sys.argv[1])))
