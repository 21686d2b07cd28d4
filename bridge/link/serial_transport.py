"""Carries the bytes of an open serial port. Whatever fails ends in one `connection_lost`."""

import asyncio
import os
from types import SimpleNamespace

import serial
import serial_asyncio


class SerialTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """Leaves setting up and closing to SerialPort: the library does both on the event loop."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, protocol: asyncio.Protocol, port: serial.Serial
    ) -> None:
        # The library assigns time-outs that the port has already, and each sets the port up anew.
        super().__init__(loop, protocol, SimpleNamespace())
        self._serial = port

    def write(self, data: bytes) -> None:
        """At once. The library waits for the loop's next pass, and a stall may come before it."""
        if os.name == "posix" and not self._closing and not self._write_buffer:
            try:
                data = data[os.write(self._serial.fileno(), data) :]
            except BlockingIOError:
                pass
            except OSError as error:
                self._abort(error)
        if data:
            super().write(data)

    def _ensure_reader(self) -> None:
        try:
            super()._ensure_reader()
        except OSError as error:
            self._abort(error)

    def _ensure_writer(self) -> None:
        try:
            super()._ensure_writer()
        except OSError as error:
            self._abort(error)

    def _abort(self, exc: Exception | None) -> None:
        # A second `connection_lost` could end the line's next connection.
        if not self._closing:
            super()._abort(exc)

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
