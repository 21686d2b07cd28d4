"""One port, kept open, and the bytes that pass over it."""

import asyncio
import logging
import math
from collections.abc import Callable
from time import monotonic, time
from typing import Protocol, cast

from bridge.link import causes
from bridge.link.arrivals import Arrivals
from bridge.link.backlog import Backlog
from bridge.link.byte_format import PLAIN, ByteFormat
from bridge.link.deadline import Deadline
from bridge.link.echoes import Echoes
from bridge.link.framing import Scanner
from bridge.link.rfc2217 import RFC2217_SCHEME, Rfc2217Port
from bridge.link.serial_port import SerialPort
from bridge.link.tcp import SCHEME, TcpPort
from bridge.link.turns import Turns
from bridge.model.errors import BridgeError, LinkLost, Offline
from bridge.model.signal import Signal
from bridge.model.stalls import Stalls
from bridge.model.traffic import Traffic

log = logging.getLogger(__name__)

QUIET = 0.02
"""The silence that ends a reply; USB adapters hold bytes back for up to 16 ms."""

WINDOW = 3.2
"""How long a late reply is waited for. A sensor that returns is then still Good within 5 s."""

_FIRST_RETRY = 0.05
_LAST_RETRY = 1.5
# A TCP peer that lost power never says goodbye, and only a new connection finds it again.
_SILENT_FOR = 1.5
_GREETING_BYTES = 200
_RECENT_BYTES = 2048
# A read that gives less than this has emptied the system's buffer.
_FULL_READ = 1024


class Asker(Protocol):
    @property
    def is_returning(self) -> bool: ...

    @property
    def is_silent(self) -> bool: ...


def _port(name: str, baud: int, rs485: bool, byte_format: ByteFormat) -> TcpPort | SerialPort:
    if name.startswith(SCHEME):
        return TcpPort(name)
    if name.startswith(RFC2217_SCHEME):
        return Rfc2217Port(name, baud, byte_format)
    return SerialPort(name, baud, rs485, byte_format)


class Line(asyncio.Protocol):
    """Devices use it through a Channel, and only while they hold a turn."""

    # Past 30 attributes, Python would give each line a whole dictionary, which is slower to reach.
    __slots__ = (
        *("_backlog", "_closed", "_emptied_at", "_greeting", "_opened_at", "_renewal"),
        *("_renewing", "_silent_since", "_transport", "answered_at", "arrivals", "askers"),
        *("byte_time", "changed", "deadline", "doubted", "echo", "echoes", "fault", "heard"),
        *("input", "longest_silence", "loop", "numbered", "on_input", "port", "quiet_until"),
        *("read_at", "received_at", "received_time", "sent_at", "skipped", "skips", "stalls"),
        *("telnet", "traffic", "turns", "unasked", "up", "waiting"),
    )

    loop: asyncio.AbstractEventLoop

    def __init__(
        self,
        port: str,
        baud: int = 9600,
        echo: bool = False,
        rs485: bool = False,
        byte_format: ByteFormat = PLAIN,
    ) -> None:
        self.port = _port(port, baud, rs485, byte_format)
        self.byte_time = byte_format.bits / baud
        """How long one byte takes on the wire."""
        self.echo = echo
        self.echoes = Echoes()
        self.traffic = Traffic()
        self.turns = Turns()
        self.deadline = Deadline()
        self.stalls = Stalls()
        self.askers: set[Asker] = set()
        self.up = False
        """The port is open."""
        self.fault: BridgeError | None = None
        """Why the port is not open. None before the first attempt, and while it is open."""
        self.telnet = False
        """The device server has shown that it is not in raw mode."""
        self.changed: Signal[Line] = Signal()
        self.doubted: Signal[Line] = Signal()
        """Requests go unanswered. Devices that count as answering should show that they do."""
        self.heard: Signal[bytes] = Signal()
        """All input, as it comes."""
        self.unasked: Signal[bytes] = Signal()
        """Input that answered no request."""
        self.waiting: Signal[bytes] = Signal()
        """The input that no exchange has read, whenever more comes between two of them."""
        self.input = Scanner(self._skip)
        self.arrivals = Arrivals()
        self.skips = 0
        self.skipped = b""
        """The latest input that was skipped since the last request."""
        self.sent_at = 0.0
        self.answered_at = 0.0
        """When a device on it last had an answer."""
        self.read_at = 0.0
        self.received_at = 0.0
        """When the latest input came. After a stall, that is earlier than it was read."""
        self.received_time = 0.0
        """The same moment by the wall clock."""
        self.quiet_until = 0.0
        self.longest_silence = math.inf
        """After a longer one, its stream may go on anywhere in a frame."""
        self.numbered = 0
        """How many of its requests have been given a number."""
        self.on_input: Callable[[], None] | None = None
        """Called when input arrives, and when the port is lost. It may begin the next exchange."""
        self._transport: asyncio.Transport | None = None
        self._closed = asyncio.Event()
        self._opened_at = 0.0
        self._emptied_at = 0.0
        self._backlog = Backlog()
        self._greeting = b""
        self._renewal = Deadline()
        self._silent_since: float | None = None
        self._renewing = False

    @property
    def is_tcp(self) -> bool:
        """Plain TCP. To the devices on it, an RFC 2217 port is a serial one."""
        return self.port.name.startswith(SCHEME)

    @property
    def is_remote(self) -> bool:
        return isinstance(self.port, TcpPort)

    async def run(self) -> None:
        """Keep the port open until cancelled."""
        self.loop = asyncio.get_running_loop()
        delay = _FIRST_RETRY
        try:
            while True:
                began = monotonic()
                await self._serve_once()
                # Input alone proves nothing: a busy device server says so, and hangs up.
                worked = self.answered_at > began or self._renewing
                delay = _FIRST_RETRY if worked else min(2 * delay, _LAST_RETRY)
                await asyncio.sleep(delay)
        finally:
            self.drop(f"{self.port.name} was closed")
            await self.port.close()

    def release(self) -> None:
        """Once `run` has ended. Its scanner and its fault refer back to it, and would keep it."""
        self.input = Scanner(lambda skipped: None)
        self.fault = None

    async def _serve_once(self) -> None:
        self._closed.clear()
        self._renewing = False
        try:
            await self.port.open(self)
        except BridgeError as error:
            self._fail(error.with_traceback(None))
            return
        except Exception as error:  # whatever it is, the line must try again
            log.debug("opening %s failed", self.port.name, exc_info=True)
            self._fail(Offline(f"cannot open {self.port.name}: {error}"))
        else:
            await self._closed.wait()
        if isinstance(self.port, SerialPort):
            await self.port.close()

    def _fail(self, fault: BridgeError) -> None:
        self.drop(str(fault))
        self.fault = fault
        self.changed.emit(self)

    def send(self, frame: bytes) -> None:
        """Input from before a request cannot be its answer, and is discarded."""
        if self.input.buffer:
            self.input.clear()
        if self._transport and self._transport.get_write_buffer_size():
            # Bytes that queue up here would reach the sensor late.
            self.drop(f"{self.port.name} takes no more bytes")
        if self._transport is None:
            raise Offline(str(self.fault or f"{self.port.name} is not open yet"))
        self.skipped = b""
        self.sent_at = monotonic()
        if self.echo:
            self.echoes.expect(frame)
        self._transport.write(frame)
        self.traffic.record("tx", frame)

    def lost(self) -> LinkLost:
        return LinkLost(str(self.fault))

    def note_timeout(self) -> None:
        if self._silence() is None:
            self._silent_since = monotonic()
            if self.is_remote:
                self._renewal.set(self.sent_at + WINDOW - monotonic(), self.renew_if_silent)
        elif self.is_remote:
            self.doubted.emit(self)

    def _silence(self) -> float | None:
        """For how long requests have timed out, with no sign that the port works."""
        # Noise shows that a connection is alive, but may come from a serial port's own settings.
        worked_at = self.read_at if self.is_remote else self.answered_at
        if self._silent_since is None or worked_at > self._silent_since:
            return None
        return monotonic() - self._silent_since

    def renew_if_silent(self) -> None:
        """Suspect the port, but only once no device answers: one dead sensor proves nothing."""
        if (self._silence() or 0) < _SILENT_FOR:
            return
        if isinstance(self.port, SerialPort):
            self._silent_since = None
            self.port.set_up_again()
        elif all(asker.is_silent for asker in self.askers):
            self._renewing = True
            self.drop(f"no answer on {self.port.name}; {causes.CHECK_THE_SENSOR}")
        else:
            self.doubted.emit(self)

    def drop(self, reason: str) -> None:
        transport = self._transport
        self._go_down(reason)
        if transport and not transport.is_closing():
            transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.up = True
        self._opened_at = monotonic()
        self.telnet = False
        self.fault = None
        self._silent_since = None
        self.input.join_anew()
        self._greeting = b""
        self.changed.emit(self)

    def connection_lost(self, exc: Exception | None) -> None:
        said = causes.text_of(self._greeting) if self.answered_at < self._opened_at else ""
        if said:
            self._go_down(f'{self.port.name} said "{said}" and hung up; is it in use elsewhere?')
        else:
            self._go_down(f"the link to {self.port.name} was lost")
        self._closed.set()

    def data_received(self, data: bytes) -> None:
        if self.input.buffer:
            self.arrivals.before_the_next(len(data), self.received_at, self.received_time)
        elif self.arrivals.pieces:
            self.arrivals.pieces.clear()
        heard_at = self.read_at
        self._stamp(len(data))
        self.traffic.record("rx", data)
        if self.answered_at < self._opened_at:
            self._note_greeting(data)
        if self.heard.watchers:
            self.heard.emit(data)
        if self.read_at - heard_at > self.longest_silence:
            self._feed_behind_a_silence(data)
        else:
            self.input.feed(data)
        if self.on_input:
            self.on_input()
        else:
            self.waiting.emit(self.input.buffer)

    def _feed_behind_a_silence(self, data: bytes) -> None:
        """No time-out has to have seen it: the bridge may have stood still, or been busy."""
        self.input.join_anew()
        self.input.feed(data)
        if self.read_at - self.received_at > self.longest_silence:
            self.input.join_anew()  # the stall had room for such a silence within these bytes

    def damage_received(self) -> None:
        """A byte failed its parity check, so no frame may reach across this place."""
        self.traffic.record("rx", b"")  # how a trace marks the place
        self.input.spoil()

    def _stamp(self, size: int) -> None:
        now = monotonic()
        self.read_at = now
        came = self.stalls.arrival(now)
        if came < now:
            came = max(came, self.sent_at, self._emptied_at)
        if came < now or self._backlog.came:
            came = self._backlog.date(came, now, size, len(self.input.buffer))
        self.received_at = came
        self.received_time = time() - (now - came)
        if size < _FULL_READ:
            self._emptied_at = now

    def _note_greeting(self, data: bytes) -> None:
        if self.is_remote and len(self._greeting) < _GREETING_BYTES:
            self._greeting = (self._greeting + data)[:_GREETING_BYTES]
            self.telnet |= self.is_tcp and causes.greets_in_telnet(self._greeting)

    def _go_down(self, reason: str) -> None:
        if self._transport:
            self._transport = None
            self.up = False
            self._renewal.callback = None
            self.fault = Offline(reason)
            if self.on_input:
                self.on_input()
            self.changed.emit(self)

    def _skip(self, data: bytes) -> None:
        self.skips += 1
        self.echoes.settle_within(data)
        self.skipped = (self.skipped + data)[-_RECENT_BYTES:]
        self.unasked.emit(data)
