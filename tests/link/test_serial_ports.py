"""Local serial ports, on ptys. What only a real adapter has is played by a stand-in for ioctl."""

import asyncio
import errno
import fcntl
import os
import struct
import termios
import threading
from contextlib import ExitStack, asynccontextmanager

import pytest
import serial

from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.files.report import FileError
from bridge.link import serial_port
from bridge.link.serial_port import SerialPort
from bridge.model.errors import BridgeError
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost
from tests.rig import plans_for, rig, running, until

FAMILY = "rs485_distance"
TIOCGEXCL, TIOCGRS485, TIOCSRS485 = 0x80045440, 0x542E, 0x542F
LOW_LATENCY = 0x2000


class Ends(asyncio.Protocol):
    def __init__(self):
        self.transport, self.lost = None, 0

    def connection_made(self, transport):
        self.transport = transport

    def connection_lost(self, exc):
        self.lost += 1


class Pty:
    def __init__(self):
        self.master, self.slave = os.openpty()
        self.name = os.ttyname(self.slave)

    def unplug(self):
        if self.master is not None:
            os.close(self.master)
        self.master = None

    @property
    def exclusive(self):
        return struct.unpack("i", fcntl.ioctl(self.slave, TIOCGEXCL, bytes(4))) == (1,)


@pytest.fixture
def pty():
    made = Pty()
    yield made
    made.unplug()
    os.close(made.slave)


@asynccontextmanager
async def opened(name, **keys):
    port, ends = SerialPort(name, 9600, **keys), Ends()
    try:
        await port.open(ends)
        yield ends
    finally:
        if ends.transport:
            ends.transport.abort()
        await port.close()


def play_a_uart(monkeypatch, flags):
    """`flags` has the first words of the kernel's structures, by the request that reads each."""
    real, readers = fcntl.ioctl, {termios.TIOCSSERIAL: termios.TIOCGSERIAL, TIOCSRS485: TIOCGRS485}

    def ioctl(descriptor, request, *rest):
        word = 4 if request in (termios.TIOCGSERIAL, termios.TIOCSSERIAL) else 0
        if request in flags:
            rest[0][word] = flags[request]
        elif readers.get(request) in flags:
            flags[readers[request]] = rest[0][word]
        else:
            return real(descriptor, request, *rest)
        return 0

    monkeypatch.setattr(fcntl, "ioctl", ioctl)


@pytest.mark.parametrize("calls", range(1, 12))
async def test_an_adapter_may_vanish_at_any_step_of_opening(pty, monkeypatch, calls):
    left = calls

    def counted(call):
        def run(*arguments):
            nonlocal left
            left -= 1
            if left == 0:
                pty.unplug()
            return call(*arguments)

        return run

    for name in ("tcgetattr", "tcsetattr", "tcflush"):
        monkeypatch.setattr(termios, name, counted(getattr(termios, name)))
    monkeypatch.setattr(fcntl, "ioctl", counted(fcntl.ioctl))
    try:
        async with opened(pty.name) as ends:
            pty.unplug()
            ends.transport.write(b"x")
            await until(lambda: ends.lost)
    except BridgeError as error:
        reason = str(error)
    else:
        reason = f"{pty.name} was lost"
        assert ends.lost == 1
    assert pty.name in reason


async def test_a_port_that_the_loop_cannot_watch_is_lost(pty, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "not permitted")

    monkeypatch.setattr(asyncio.get_running_loop(), "add_reader", refuse)
    async with opened(pty.name) as ends:
        await until(lambda: ends.lost, 5)


async def test_a_frame_is_with_the_system_when_write_returns(pty):
    async with opened(pty.name) as ends:
        ends.transport.write(b"now")
        assert ends.transport.get_write_buffer_size() == 0
        assert os.read(pty.master, 9) == b"now"


async def test_ports_that_hang_in_opening_hold_up_no_other(tmp_path, monkeypatch):
    real, free, tries = serial.Serial.open, threading.Event(), []

    def hang(port):
        if "stuck" in port.port:
            tries.append(port.port)
            free.wait(60)
        real(port)

    monkeypatch.setattr(serial.Serial, "open", hang)
    monkeypatch.setattr(serial_port, "OPEN_PATIENCE", 0.05, raising=False)
    names = [*(f"stuck{n}" for n in range(40)), "sound"]
    devices = {name: {"driver": FAMILY, "port": str(tmp_path / name)} for name in names}
    async with (
        PtyHost(Bus(DistanceSimulator()), tmp_path / "sound"),
        PtyHost(Bus(DistanceSimulator()), tmp_path / "stuck0"),
        running(devices) as plant,
    ):
        stuck = plant.store.devices["stuck0"]
        with ExitStack() as stack:
            stack.callback(free.set)
            await until(lambda: plant.store.devices["sound"].connected)
            await until(lambda: "hangs; unplug the adapter" in stuck.status.reason)
            await asyncio.sleep(0.5)
            assert len(tries) == len(set(tries))
        await until(lambda: stuck.connected)


async def test_other_programs_cannot_open_an_adapter_until_it_is_closed(pty, monkeypatch):
    monkeypatch.setattr(os, "ttyname", lambda _: "/dev/ttyUSB0")
    async with opened(pty.name):
        assert pty.exclusive
    assert not pty.exclusive


async def test_a_pty_gets_no_flag_that_would_outlive_a_kill(pty):
    async with opened(pty.name):
        assert not pty.exclusive


@pytest.mark.parametrize("baud", [19200, 14400])
async def test_a_silent_port_is_set_up_again_after_stty(tmp_path, caplog, baud):
    async with rig(FAMILY, tmp_path, baud=baud) as r:
        connection = r.device.connection
        other = os.open(r.host.port, os.O_RDWR | os.O_NOCTTY)
        ours = termios.tcgetattr(other)
        theirs = [*ours[:3], ours[3] | termios.ICANON, termios.B1200, termios.B1200, ours[6]]
        termios.tcsetattr(other, termios.TCSANOW, theirs)
        await until(lambda: "another program changed the settings" in caplog.text)
        await until(lambda: r.device.connected and r.device.connection > connection)
        assert termios.tcgetattr(other) == ours
        os.close(other)


async def test_a_silent_port_that_nobody_changed_blames_nobody(pty, caplog):
    port, ends = SerialPort(pty.name, 14400), Ends()
    await port.open(ends)
    port.set_up_again()
    ends.transport.abort()
    await port.close()
    assert not caplog.text


async def test_low_latency_is_asked_for(pty, monkeypatch):
    flags = {termios.TIOCGSERIAL: 0x40, TIOCGRS485: 0}
    play_a_uart(monkeypatch, flags)
    async with opened(pty.name):
        assert flags == {termios.TIOCGSERIAL: 0x40 | LOW_LATENCY, TIOCGRS485: 0}


@pytest.mark.parametrize(("before", "after"), [(0, 0b011), (0b100, 0b101)])
async def test_rs485_mode_is_switched_on_with_the_polarity_of_the_board(
    tmp_path, monkeypatch, before, after
):
    flags = {TIOCGRS485: before}
    play_a_uart(monkeypatch, flags)
    async with rig(FAMILY, tmp_path, rs485=True):
        assert flags[TIOCGRS485] == after


async def test_a_port_without_rs485_mode_names_the_key(tmp_path):
    async with rig(FAMILY, tmp_path, rs485=True, connected=False) as r:
        await until(lambda: "has no RS-485 mode; remove `rs485`" in r.device.status.reason)


def test_rs485_mode_is_for_local_ports():
    with pytest.raises(FileError, match=r"a\.rs485: only a local serial port"):
        plans_for({"a": {"driver": FAMILY, "port": "tcp://127.0.0.1:1", "rs485": True}})
