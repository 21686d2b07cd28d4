"""What the system is asked about an open serial port. Each call may block."""

import os
import re
import sys
from array import array
from contextlib import suppress
from typing import Any

import serial
import serial.rs485

if sys.platform != "win32":
    import fcntl
    import termios

_PTY = re.compile(r"/dev/(pts/|ttys)[0-9]+")
# From linux/serial.h and asm-generic/ioctls.h.
_GET_RS485 = 0x542E
_SET_RS485 = 0x542F
_RS485_ENABLED = 1
_RTS_ON_SEND = 2
_RTS_AFTER_SEND = 4


def keep_others_out(port: serial.Serial) -> None:
    """From now on only root can open it. Windows never shares a port.

    The flag lasts until the port's last user closes it. The program behind a pty never does, so
    after a kill it would lock out the next bridge. A pty has only pyserial's advisory lock.
    """
    if sys.platform != "win32":
        with suppress(OSError):
            if not _PTY.fullmatch(os.ttyname(port.fileno())):
                fcntl.ioctl(port.fileno(), termios.TIOCEXCL)


def let_others_in(port: serial.Serial) -> None:
    """Closing alone leaves the flag set if another program had the port open before us."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.ioctl(port.fileno(), termios.TIOCNXCL)


def ask_for_low_latency(port: serial.Serial) -> None:
    """An FTDI adapter then holds input back for 1 ms, not 16. Many ports have no such setting."""
    if sys.platform == "linux":
        with suppress(ValueError):
            port.set_low_latency_mode(True)


def switch_on_rs485(port: serial.Serial) -> bool:
    """Have the driver switch the transmitter with RTS. Says whether it can."""
    try:
        if sys.platform == "linux":
            return _switch_on_linux_rs485(port.fileno())
        port.rs485_mode = serial.rs485.RS485Settings()
    except (OSError, ValueError, NotImplementedError):
        return False
    return True


def _switch_on_linux_rs485(descriptor: int) -> bool:
    """pyserial would overwrite the polarity of RTS, which the board's device tree has set."""
    mode = array("I", [0] * 8)
    fcntl.ioctl(descriptor, _GET_RS485, mode)
    mode[0] |= _RS485_ENABLED
    if not mode[0] & (_RTS_ON_SEND | _RTS_AFTER_SEND):
        mode[0] |= _RTS_ON_SEND
    fcntl.ioctl(descriptor, _SET_RS485, mode)  # which answers with what the driver made of it
    return bool(mode[0] & _RS485_ENABLED)


def settings(port: serial.Serial) -> list[Any]:
    """All that `stty` can change."""
    return [] if sys.platform == "win32" else termios.tcgetattr(port.fileno())


def restore(port: serial.Serial, saved: list[Any]) -> None:
    if sys.platform != "win32":
        termios.tcsetattr(port.fileno(), termios.TCSANOW, saved)
    port.baudrate = port.baudrate  # an unusual rate is not among the saved settings
