"""Knows which sensor a device is, so that another one never passes silently."""

from collections.abc import Callable, Iterable
from time import monotonic

from bridge.drivers.api.driver import Miswired
from bridge.model.errors import LinkLost, NoAnswer, OutOfStep
from bridge.model.sample import Value
from bridge.model.spec import Kind
from bridge.model.tag import Tag
from bridge.runtime.notices import Notices
from bridge.runtime.reader import Samples, publish
from bridge.runtime.sensor import Sensor

_SERIAL_NUMBER = "serial_number"
_TRIES = 2


class KnownIdentity:
    """`neighbours` gives the other devices of the same family on the line."""

    def __init__(
        self, sensor: Sensor, notices: Notices, neighbours: Callable[[], Iterable["KnownIdentity"]]
    ) -> None:
        self._sensor = sensor
        self._notices = notices
        self._neighbours = neighbours
        self._known: dict[Tag, Value] = {}
        """It outlasts an outage, since that is when sensors are swapped."""
        self._serial = sensor.device.tags.get(_SERIAL_NUMBER)
        self._misses = 0
        self._stranger_since: float | None = None

    @property
    def serial_number(self) -> Value | None:
        return self._known.get(self._serial) if self._serial else None

    async def verify(self, urgent: bool) -> None:
        """Read the serial number, unless the polls do or the sensor has never told it."""
        reader = self._sensor.reader_of.get(self._serial) if self._serial else None
        if reader is None or reader.polled:
            return
        if self._misses >= _TRIES and self.serial_number is None:
            return
        try:
            samples = await self._sensor.read(reader, urgent)
        except NoAnswer as error:
            self._misses += not isinstance(error, LinkLost | OutOfStep)
            raise
        self.check(samples)
        publish(samples)

    def check(self, samples: Samples) -> None:
        """Call it before they are published. Raises Miswired if they are a neighbour's."""
        read = {
            tag: sample.value
            for tag, sample in samples
            if tag.spec.kind is Kind.IDENTITY and sample.value is not None
        }
        if self._serial in read and read[self._serial] != self.serial_number:
            self._refuse_a_neighbour(read[self._serial])
        self._stranger_since = None
        changes = [
            f"{tag.spec.name} was {self._known[tag]}, and is now {value}"
            for tag, value in read.items()
            if self._known.get(tag, value) != value
        ]
        if changes:
            self._notices.tell(f"the sensor was swapped or updated: {'; '.join(changes)}")
            self._known.clear()
            self._sensor.driver.restarts()
        self._known |= read

    def _refuse_a_neighbour(self, serial_number: Value) -> None:
        """If the neighbour answers too, they are two sensors with one serial number."""
        self._stranger_since = self._stranger_since or monotonic()
        since = self._stranger_since
        for other in self._neighbours():
            if other.serial_number == serial_number and other._sensor.channel.alive_at < since:
                raise Miswired(
                    f"the sensor at this address is that of {other._sensor.device.name}, with the "
                    f"serial number {serial_number}; correct `address`, or restart the bridge if "
                    "this is intended"
                )
