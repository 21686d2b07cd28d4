"""`rfc2217://` ports, against ser2net, and against a small server for what ser2net will not do."""

import asyncio
import os
import re
import subprocess
import termios
from contextlib import asynccontextmanager, contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.ports import free_port
from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.files.report import FileError
from bridge.link import rfc2217
from bridge.link.byte_format import ByteFormat
from bridge.link.line import Line
from bridge.link.telnet import DO, SUB, Command, Splitter, escaped
from bridge.model.errors import Offline
from bridge.model.sample import Quality
from bridge.runtime.sweep import opened
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost
from tests.rig import plans_for, running, until

EVEN = ByteFormat(7, "even", 2)
AGREES = b"\xff\xfd\x2c"


@contextmanager
def ser2net(device, port):
    accepter = f"accepter: telnet(rfc2217),tcp,127.0.0.1,{port}"
    connector = f"connector: serialdev,{device},9600n81,local"
    config = f"connection: &c#  {accepter}#  {connector}#  options:#    chardelay: false"
    with subprocess.Popen(["ser2net", "-n", "-u", "-Y", config]) as process:
        try:
            yield
        finally:
            process.kill()


async def test_ser2net_takes_the_format_and_carries_every_byte(need):
    need("ser2net")
    master, slave = os.openpty()
    os.set_blocking(master, False)
    port = free_port()
    line = Line(f"rfc2217://127.0.0.1:{port}", 19200, byte_format=ByteFormat(8, "odd", 2))
    everything = bytes(range(256)) + b"\xff\xff\r\0\r\n"
    heard = bytearray()
    with ser2net(os.ttyname(slave), port), open(master, "rb", 0) as sensor:  # noqa: ASYNC230
        task = asyncio.create_task(line.run())
        await until(lambda: line.up)
        modes = termios.tcgetattr(slave)
        line.send(everything)
        await until(lambda: heard.extend(sensor.read(999) or b"") or heard == everything)
        os.write(master, everything)
        await until(lambda: line.input.buffer == everything)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
    os.close(slave)
    # A pty forgets that parity is on, but keeps which one it is.
    assert modes[2] & termios.PARODD
    assert modes[2] & termios.CSTOPB
    assert modes[5] == termios.B19200


async def test_a_sensor_is_read_through_ser2net_and_returns_after_its_restart(need, tmp_path):
    need("ser2net")
    port = free_port()
    keys = {"driver": "isys6030", "port": f"RFC2217://127.0.0.1:{port}", "parity": "even"}
    host = PtyHost(Bus(RadarSimulator(100)), tmp_path / "port")
    async with host, running({"silo": keys | {"address": 100}}) as plant:
        tag = plant.store.devices["silo"].tags["distance"]
        for _ in range(2):
            with ser2net(host.port, port):
                await until(lambda: tag.sample.quality is Quality.GOOD)
            await until(lambda: tag.sample.quality is Quality.NO_COMMUNICATION)


@asynccontextmanager
async def server(greeting, answer=lambda code, value: value, hangs_up=False):
    """Gives a line to it, and the writers of its connections."""
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        writer.write(greeting)
        while (data := await read(reader)) and not hangs_up:
            for code, value in re.findall(rb"\xff\xfa\x2c(.)(.+?)\xff\xf0", data, re.DOTALL):
                if given := answer(code[0], value):
                    writer.write(b"\xff\xfa\x2c" + bytes([code[0] + 100]) + given + b"\xff\xf0")
        writer.close()

    async def read(reader):
        try:
            return await reader.read(999)
        except ConnectionError:
            return b""

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as listener:
        port = listener.sockets[0].getsockname()[1]
        yield Line(f"rfc2217://127.0.0.1:{port}", byte_format=EVEN), writers
        await until(lambda: all(writer.is_closing() for writer in writers))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((b"",), "does not speak RFC 2217"),
        ((b"\xff\xfe\x2c",), "does not speak RFC 2217"),
        ((b"\xff\xfa" + bytes(2000),), "does not speak RFC 2217"),
        ((b"\xff\xfc\x00",), "refuses telnet's binary mode"),
        ((AGREES, lambda code, value: b"\1" if code == 3 else value), "refuses `parity: even`"),
        ((AGREES, lambda code, value: code != 2 and value), "does not confirm `data_bits: 7`"),
        ((b"Port already in use\r\n", None, True), 'said "Port already in use" and hung up'),
    ],
)
async def test_a_server_that_will_not_do_is_named(monkeypatch, arguments, message):
    waits = arguments == (b"",) or "confirm" in message
    monkeypatch.setattr(rfc2217, "SET_UP_TIMEOUT", 0.7 if waits else 20)
    async with server(*arguments) as (line, _):
        with pytest.raises(Offline, match=message):
            async with opened(line):
                pass


async def test_old_input_and_a_frame_with_a_reported_parity_error_are_dropped():
    async with server(b"old" + AGREES) as (line, writers), opened(line):
        assert line.input.buffer == b""
        writers[0].write(b"12\xff\xfa\x2c\x6a\x04\xff\xf034")
        await until(lambda: line.input.buffer == b"34")


@given(st.lists(st.binary(max_size=8).map(lambda b: b + b"\xff"), max_size=6), st.integers(1, 9))
def test_data_and_commands_are_told_apart_however_they_are_cut(chunks, piece):
    commands = [c for chunk in chunks for c in (Command(SUB, 44, chunk), Command(DO, chunk[0]))]
    stream = b"".join(
        escaped(chunk) + bytes(Command(SUB, 44, chunk)) + b"\xff\xf1" + bytes(Command(DO, chunk[0]))
        for chunk in chunks
    )
    splitter = Splitter()
    found = [x for i in range(0, len(stream), piece) for x in splitter.split(stream[i : i + piece])]
    assert [x for x in found if isinstance(x, Command)] == commands
    assert b"".join(x for x in found if isinstance(x, bytes)) == b"".join(chunks)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": "dadisick_ds"}, "on Ethernet"),
        ({"rs485": True}, "only a local serial port"),
        ({"port": "rfc2217://me:secret@127.0.0.1:1"}, "no user name or password"),
        ({"port": "rfc2217://127.0.0.1"}, "port"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(FileError, match=message):
        plans_for({"a": {"driver": "isys6030", "port": "rfc2217://127.0.0.1:1"} | keys})
