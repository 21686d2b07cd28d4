"""The base class of all drivers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, TypeVar

from bridge.files.fields import Section
from bridge.link.byte_format import DATA_BITS, PARITIES, STOP_BITS, ByteFormat, Parity
from bridge.link.channel import Channel
from bridge.link.framing import Request
from bridge.link.pairing import Pairing
from bridge.model.errors import NoAnswer, NotSupported, Refused
from bridge.model.sample import USABLE, Quality, Sample, Value, new_tuple
from bridge.model.spec import TagSpec
from bridge.model.status import Health

T = TypeVar("T")


class Options(Section):
    """A family's own keys under `options`."""


class Miswired(NoAnswer):
    """The line behaves so that no reply can be trusted. The message says what to change."""


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A family's defaults and limits. Times are in seconds."""

    poll: float
    timeout: float
    baud: int | None = None
    """None for a sensor with its own Ethernet port."""
    tcp_port: int | None = None
    address: int = 0
    addresses: range | None = None
    """None if the protocol has none; such a sensor cannot share a line."""
    broadcast: int | None = None
    """An address at which `probe` reaches a sensor whatever its own address is."""
    spacing: float = 0
    """The least time between two requests to one sensor."""
    min_timeout: float = 0.001
    poll_bytes: int = 0
    """What one poll puts on the wire, both ways."""
    reply_delay: float = 0
    """How long the sensor usually takes to begin its replies, summed over one poll."""
    streams: bool = False
    """The sensor sends unasked, so it must be alone on its line and `poll` does not apply."""
    longest_turn: int = 1
    """For how many time-outs an ordinary command may keep the neighbours off the line."""
    restart_time: float = 2
    """The least time that a restart takes. After a longer gap, `settings` are checked again."""
    longest_exchange: int = 0
    """The most bytes that one request and its reply have. `timeout` must leave time for them."""
    may_be_ethernet: bool = False
    """It may have no serial line behind its port, and then `baud` says nothing of its speed."""
    needs_patience: bool = False
    """Without fences, its late replies would do harm, so each time-out is followed by a window."""
    names_its_replies: bool = True
    """False if a reply does not say whose it is. Such a sensor cannot share a line either."""
    data_bits: int = 8
    parity: Parity = "none"
    stop_bits: int = 1

    @property
    def byte_format(self) -> ByteFormat:
        return ByteFormat(self.data_bits, self.parity, self.stop_bits)

    def __post_init__(self) -> None:
        for name in ("poll", "timeout", "spacing", "min_timeout", "reply_delay", "restart_time"):
            self._require_number(name, "a number of seconds, such as 0.2")
        for name in ("poll_bytes", "longest_turn"):
            self._require_number(name, "a number")
        if self.baud is not None:
            self._require_number("baud", "a number")
        for name, known in zip(ByteFormat._fields, (DATA_BITS, PARITIES, STOP_BITS), strict=True):
            if getattr(self, name) not in known:
                raise TypeError(f"`{name}` of a Profile must be one of {known}")

    def _require_number(self, name: str, wanted: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, Real):
            raise TypeError(f"`{name}` of a Profile must be {wanted}, not {value!r:.40}")


class Driver:
    """Declares tags and commands, and translates them to requests.

    A driver holds no tasks, locks, retries or clocks. Each of its methods has the line to itself,
    and returns values or raises: Refused and NotSupported for the sensor's no, while NoAnswer
    comes out of `ask`. The runtime validates, stamps, publishes and recovers. One instance serves
    a device across reconnects. The first line of the class's docstring describes the family.
    """

    manufacturer: ClassVar[str]
    model: ClassVar[str]
    noun: ClassVar[str] = "sensor"
    """What messages call it."""
    options_model: ClassVar[type[Options]] = Options

    def __init__(self, channel: Channel, address: int, options: Any) -> None:
        self._channel = channel
        self.address = address
        """Assign to it once the sensor has taken a new address, and the bridge follows."""
        self.options = options
        self.conditions: dict[str, Health] = {}
        self.outdated: list[TagSpec] = []
        self.has_restarted = False
        self.neighbours: Callable[[], Mapping[int, str]] = dict
        """Gives the other devices of its family on its line, by their addresses."""
        self.mismatched: set[str] = set()
        """The settings that act when written, and differ from the configuration's `settings`."""

    @classmethod
    def profile(cls, options: Any) -> Profile:
        raise NotImplementedError("a driver needs the class method `profile`")

    @classmethod
    def tailor(cls, tag: TagSpec, options: Any) -> TagSpec:
        """A copy of `tag` with the range that these options give it, or `tag` itself."""
        return tag

    @classmethod
    def options_on(cls, port: str, options: Any) -> Any:
        """`options` with the defaults that follow from the port. Raises ValueError with advice."""
        return options

    async def connect(self) -> None:
        """Prepare the sensor. Runs before the first poll, and again after an outage or restart."""

    async def probe(self) -> int:
        """Ask something that changes nothing, and return the address that answered (0 if none)."""
        raise NotImplementedError

    def fences(self) -> Sequence[Request[Any]]:
        """Two or more requests that change nothing, and whose replies cannot pass for each other.

        When a late reply may be under way, the line sends one and discards all input up to its
        answer. Without them it has to listen for late replies, which is slower and less sure.
        """
        return ()

    def pairing(self) -> Pairing | None:
        """For a protocol of the bridge's own that tells late replies in a way of its own."""
        return None

    def must_read_back_as(self, tag: TagSpec, written: Value) -> Value | None:
        """What a write must leave in its tag to succeed. With None, the confirmation is enough."""
        return None

    def signals_restart(self, unasked: bytes) -> bool:
        """Whether the latest input that answered no request shows that the sensor restarted."""
        return False

    @property
    def line_echoes(self) -> bool:
        """Whether the configuration says `echo: true`. The line then drops the echo itself."""
        return self._channel.line.echo

    @property
    def timeout(self) -> float:
        """The device's `timeout`. Add it to any time that the sensor itself is known to need."""
        return self._channel.timeout

    async def ask(self, request: Request[T], timeout: float | None = None) -> T:
        """Discard stale input, send the request and return its answer."""
        return await self._channel.ask(request, timeout)

    async def sample_each(self, requests: Sequence[Request[Value]]) -> list[Sample]:
        """Ask one after the other, as fast as the line allows. A refusal gives a Bad sample."""
        good = Quality.GOOD
        return [
            Sample(None, quality_of(answer), time)
            if isinstance(answer, Refused)
            else new_tuple(Sample, (answer, good, time))
            for answer, time in await self._channel.ask_each(requests)
        ]

    async def listen(self, request: Request[T], timeout: float | None = None) -> T:
        """Return the next frame that answers `request`, without sending or discarding anything."""
        return await self._channel.listen(request, timeout)

    async def look_for(self, request: Request[T]) -> T | None:
        """Ask something harmless at an address where no sensor may be. Silence gives None."""
        return await self._channel.look_for(request)

    def preparing(self) -> AbstractContextManager[None]:
        """Put `with self.preparing():` around harmless requests that come before a change.

        The change is then not sent if its client has left or its time has run out meanwhile.
        """
        return self._channel.preparing()

    def require_free(self, address: int) -> None:
        """Raises Refused if the address is another configured device's, even a silent one's."""
        if owner := self.neighbours().get(address):
            raise Refused(
                f"address {address} belongs to {owner}, another {self.noun} on this line; nothing "
                f"was sent. Change or remove {owner} in the configuration first"
            )

    async def follow_up(self, request: Request[T]) -> T | None:
        """Like `listen`, for a further frame that may or may not come. Silence gives None."""
        return await self._channel.follow_up(request)

    async def send(self, frame: bytes, wait: float | None = None) -> bytes:
        """Send a frame that has no reply, and return what is heard in `wait` s, or `timeout`."""
        return await self._channel.send(frame, self.timeout if wait is None else wait)

    def sample(self, value: Value, quality: Quality = Quality.GOOD) -> Sample:
        """A value stamped with the latest reply's time, for doubtful or earlier values."""
        return Sample(value if quality in USABLE else None, quality, self._channel.replied_time)

    def holds_over(self, came: float) -> None:
        """Say that this read returns a value from an earlier frame, which came at that time."""
        self._channel.first_reply_at = min(self._channel.first_reply_at or came, came)

    def condition(self, text: str, health: Health, active: bool) -> None:
        """Raise or clear something that lowers the device's health. Users read `text`."""
        if active:
            self.conditions[text] = health
        else:
            self.conditions.pop(text, None)

    def changes(self, *tags: TagSpec) -> None:
        """Say, before sending, that this command changes these few tags."""
        self.outdated += tags

    def restarts(self) -> None:
        """Say that the sensor restarts or loses its settings: all are then read again."""
        self.has_restarted = True


def quality_of(refusal: Refused) -> Quality:
    return Quality.NOT_SUPPORTED if isinstance(refusal, NotSupported) else Quality.DEVICE_FAULT


def at_best(sample: Sample, quality: Quality) -> Sample:
    """The sample, marked with `quality` unless that is Good or the sample is Bad already."""
    if quality is Quality.GOOD or sample.value is None:
        return sample
    return Sample(sample.value if quality.usable else None, quality, sample.time)
