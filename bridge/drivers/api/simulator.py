"""The base class of all simulators."""

from collections import deque
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from bridge.model.sample import Value
from bridge.model.signal import Signal


class Event(NamedTuple):
    name: str
    value: Value | None


class Simulator:
    """A sensor as bytes in, bytes out. It has no I/O and no clock: `now` is given, in seconds.

    Write it from the manual, without the family's protocol module, so that one misreading cannot
    pass on both sides. It hears everything on its line, in pieces of any size, and must keep only
    a bounded amount of it.
    """

    scenarios: ClassVar[Mapping[str, str]] = {}
    """Situations that a user can switch on, such as a blocked beam: name and description."""

    def __init__(self, address: int = 0) -> None:
        self.address = address
        self.active: set[str] = set()
        """The scenarios that are switched on."""
        self.due: float | None = None
        """When `wake` is to be called. The host clears it just before that call."""
        self.hang_up = False
        """Set it to have the host drop the TCP connection, as a rebooting sensor does."""
        self.received: deque[Event] = deque(maxlen=10_000)
        """The writes and commands that it obeyed."""
        self.obeyed: Signal[Event] = Signal()
        self.measured: Signal[Event] = Signal()

    def receive(self, data: bytes, now: float) -> bytes:
        """Take input, and return what is sent at once. For a later reply, set `due`."""
        raise NotImplementedError

    def wake(self, now: float) -> bytes:
        """Return what is sent at the time that `due` named."""
        return b""

    def power_cycle(self, now: float) -> bytes:
        """Lose whatever a power cut loses, and return what is sent at power-up."""
        return b""

    def impostor(self, reply: bytes) -> bytes:
        """A sound frame like `reply`, but from another address and with another value."""
        return b""

    def obey(self, name: str, value: Value | None = None) -> None:
        """Record a write or command, under the name and in the unit of its tag or command."""
        self.received.append(Event(name, value))
        self.obeyed.emit(self.received[-1])

    def measure(self, name: str, value: Value) -> None:
        """Announce the main measurement as it is sent, under the name and unit of its tag."""
        if self.measured.watchers:
            self.measured.emit(Event(name, value))
