"""Local serial ports, always 8N1."""

import asyncio
import errno
import os
from contextlib import suppress
from typing import NamedTuple

import serial
import serial.tools.list_ports
import serial_asyncio

from bridge.link.claim import PortHeld
from bridge.model.errors import BridgeError, Offline


class FoundPort(NamedTuple):
    name: str
    description: str


def list_ports() -> list[FoundPort]:
    found = serial.tools.list_ports.comports(include_links=True)
    return sorted(FoundPort(port.device, port.description) for port in found)


class _Transport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """Leaves closing to SerialPort: the library drains and closes on the event loop."""

    def _read_ready(self) -> None:
        # pyserial reads through select(), which fails once a process has over 1024 files open.
        if os.name != "posix":
            super()._read_ready()
            return
        try:
            data = os.read(self._serial.fileno(), self._max_read_size)
        except BlockingIOError:
            return
        except OSError as error:
            self._abort(error)
            return
        if data:
            self._protocol.data_received(data)
        else:  # how an unplugged adapter shows
            self._abort(None)

    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        # An unplugged adapter is an everyday event, not one for a traceback in the log.
        self._abort(exc)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        self._write_buffer.clear()
        self._protocol.connection_lost(exc)


class SerialPort:
    def __init__(self, name: str, baud: int, rs485: bool = False) -> None:
        self.name = name
        self._baud = baud
        self._rs485 = rs485
        self._opening: asyncio.Future[serial.Serial] | None = None

    async def open(self, protocol: asyncio.Protocol) -> None:
        loop = asyncio.get_running_loop()
        # Shielded and kept, so that `close` also finds a port that opens after a cancellation.
        self._opening = loop.run_in_executor(None, self._open)
        _Transport(loop, protocol, await asyncio.shield(self._opening))
        await asyncio.sleep(0)  # the transport announces itself on the next pass of the loop

    def _open(self) -> serial.Serial:
        try:
            return serial.Serial(self.name, self._baud, timeout=0, write_timeout=0, exclusive=True)
        except Exception as error:  # pyserial also lets termios and value errors through
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> BridgeError:
        number = getattr(error, "errno", None)
        # Windows reports a port that is in use as a permission error, and only in the text.
        if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):
            return PortHeld(self.name)
        if number == errno.ENOENT:
            return Offline(f"{self.name} does not exist; is the adapter plugged in?")
        if number == errno.EACCES:
            return Offline(f"no permission to open {self.name}; add this user to the dialout group")
        return Offline(f"cannot open {self.name} as a serial port: {error}")

    def set_up_again(self) -> None:
        """The line calls this while no device on it answers."""

    async def close(self) -> None:
        """At once, since a USB adapter whose old name is still open comes back under another."""
        opening, self._opening = self._opening, None
        if opening:
            with suppress(BridgeError):
                await asyncio.shield(asyncio.to_thread(_close, await opening))


def _close(port: serial.Serial) -> None:
    with suppress(Exception):  # a vanished port fails in a different way on each system
        port.reset_output_buffer()
    with suppress(OSError):
        port.close()
