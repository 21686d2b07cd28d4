"""Tags and commands of the RS-485 distance sensor."""

from dataclasses import replace
from typing import Annotated

from pydantic import field_validator

from bridge.drivers import api
from bridge.drivers.api import DataType, Diagnostic, Measurement, Quality, TagSpec, Values, units
from bridge.drivers.rs485_distance import protocol
from bridge.drivers.rs485_distance.protocol import FULL_SCALE, Reading
from bridge.files.fields import Number, OneOf

_STOP_TRIES = 8
_ECHOES = "the line echoes what is sent; set echo: true for this device"

Steps = Annotated[int, api.Field(DataType.UINT16, "Counting steps that the sensor stored")]
Percent = Annotated[
    int,
    api.Field(DataType.UINT8, "Place in the range", unit=units.PERCENT, range=(0, 100), step=10),
]
Address = Annotated[int, api.Field(DataType.UINT8, "New address", range=(0, 31))]
Delay = Annotated[int, api.Field(DataType.UINT16, "Wait before each reply", unit=units.MICROSECOND)]


class DistanceOptions(api.Options):
    mode: Annotated[str, OneOf(["poll", "stream"])] = "poll"
    """Ask for each value, or let the sensor send them; `stream` needs the line to itself."""
    range_mm: tuple[Number, Number] | None = None
    """The distances that were taught as 0 % and 100 %. Without it `distance` is not supported."""
    ends: Annotated[str, OneOf(["good", "uncertain"])] = "good"
    """The quality of a reading of 0 or 1023, where the target may be beyond the range."""

    @field_validator("range_mm", mode="before")
    @classmethod
    def _two_ends(cls, ends: object) -> object:
        if ends is not None and (not isinstance(ends, list | tuple) or len(ends) != 2):
            raise ValueError("expected two numbers, [near, far], with a point for decimals")
        if ends is not None and ends[0] == ends[1]:
            raise ValueError("near and far must differ")
        return ends


class Rs485Distance(api.Driver):
    """Distance sensor on RS-485 with 1024 steps over a taught range."""

    manufacturer = "unknown"
    model = "RS-485 distance sensor"
    options_model = DistanceOptions
    options: DistanceOptions

    raw = Measurement(DataType.UINT16, "Place in the taught range, in steps", range=(0, FULL_SCALE))
    percent = Measurement(
        DataType.FLOAT64, "Place in the taught range", unit=units.PERCENT, range=(0, 100)
    )
    distance = Measurement(
        DataType.FLOAT64, "Distance; needs the option range_mm", unit=units.MILLIMETRE
    )
    at_limit = Diagnostic(
        DataType.BOOL, "The reading is at an end of the range, so the target may be beyond it"
    )
    temperature = Diagnostic(
        DataType.INT16, "Temperature inside the sensor", unit=units.CELSIUS, range=(-128, 127)
    )

    _streaming = False
    _last_polled: Reading | None = None
    _stops_owed = 0
    """How many stops may still come back as echoes, if the line echoes against `echo: false`."""
    _heard_a_stop = False

    @classmethod
    def profile(cls, options: DistanceOptions) -> api.Profile:
        streams = options.mode == "stream"
        return api.Profile(
            poll=0 if streams else 0.1,
            timeout=0.25 if streams else 0.12,
            baud=19200,
            address=1,
            addresses=range(32),
            poll_bytes=2 * protocol.SIZE,
            reply_delay=0.01,
            streams=streams,
            longest_turn=3,
        )

    @classmethod
    def tailor(cls, tag: TagSpec, options: DistanceOptions) -> TagSpec:
        if tag is cls.distance and options.range_mm:
            return replace(tag, range=(min(options.range_mm), max(options.range_mm)))
        return tag

    async def connect(self) -> None:
        await self._stop_stream()

    async def probe(self) -> int:
        request = protocol.measure(self.address)
        if protocol.looks_like_echo(request, await self.ask(request)) and not self.line_echoes:
            await self.listen(request)
        return self.address

    def signals_restart(self, unasked: bytes) -> bool:
        self._heard_a_stop |= protocol.stop_stream(self.address) in unasked
        # One unasked frame may be a late reply. More are the stream that follows a power cut.
        return not self._streaming and protocol.count_frames(self.address, unasked) > 2

    @api.reads(raw, percent, distance, at_limit, temperature)
    async def measure(self) -> Values:
        if self.options.mode == "stream":
            reading = await self._next_of_the_stream()
        else:
            reading = await self._ask_for_real(protocol.measure(self.address))
            self._last_polled = reading
        raw, temperature = reading
        if raw > FULL_SCALE:
            faulty: Values = dict.fromkeys(
                (self.raw, self.percent, self.distance, self.at_limit), Quality.DEVICE_FAULT
            )
            return {**faulty, self.temperature: temperature}
        at_limit = raw in (0, FULL_SCALE)
        values: dict[TagSpec, float | Quality | api.Sample] = {
            self.raw: raw,
            self.percent: 100 * raw / FULL_SCALE,
            self.distance: self._millimetres(raw),
            self.at_limit: at_limit,
            self.temperature: temperature,
        }
        if at_limit and self.options.ends == "uncertain":
            for tag in (self.raw, self.percent, self.distance):
                if isinstance(value := values[tag], int | float):
                    values[tag] = self.sample(value, Quality.UNCERTAIN)
        return values

    @api.command(api.Role.ENGINEER)
    async def teach_zero(self) -> Steps:
        """Store the present distance as 0 %."""
        return await self._teach(protocol.teach_zero(self.address))

    @api.command(api.Role.ENGINEER)
    async def teach_span(self) -> Steps:
        """Store the present distance as 100 %."""
        return await self._teach(protocol.teach_span(self.address))

    @api.command(api.Role.ENGINEER)
    async def teach_point(self, percent: Percent) -> Steps:
        """Store the present distance as one point of the linearisation."""
        return await self._teach(protocol.teach_point(self.address, percent))

    @api.command(api.Role.ENGINEER)
    async def set_address(self, address: Address) -> None:
        """Give the sensor another bus address."""
        with self.preparing():
            await self._stop_stream()
            if address != self.address and await self._answers(address):
                raise api.Refused(f"another sensor on this line has address {address}")
        await self.send(protocol.set_address(self.address, address))
        await self.ask(protocol.measure(address))
        self.address = address

    @api.command(api.Role.ENGINEER)
    async def set_delay(self, delay: Delay) -> None:
        """Set how long the sensor waits before it replies.

        The sensor neither confirms the delay nor tells it, so success means that it still answers.
        """
        with self.preparing():
            await self._stop_stream()
        await self.send(protocol.set_delay(self.address, delay))
        await self.ask(protocol.measure(self.address))

    def _millimetres(self, raw: int) -> float | Quality:
        if self.options.range_mm is None:
            return Quality.NOT_SUPPORTED
        near, far = self.options.range_mm
        return near + (far - near) * raw / FULL_SCALE

    async def _next_of_the_stream(self) -> Reading:
        request = protocol.stream(self.address)
        streaming = self._streaming
        self._streaming = False  # so that the next poll asks for the stream again if this one fails
        reading = await (self.listen(request) if streaming else self._ask_for_real(request))
        self._streaming = True
        return reading

    async def _ask_for_real(self, request: api.Request[Reading]) -> Reading:
        """Ask, and make sure that the reply is no echo on a line that should have none.

        Such a line gives the stop back before any later request, however slow it is. So a reply
        that equals its request is real unless a stop has been heard.
        """
        reading = await self.ask(request)
        if self.line_echoes:
            return reading
        if self._stops_owed:
            reading = await self._past_stops(request, reading)
        if protocol.looks_like_echo(request, reading):
            await self._stop_stream()
            reading = await self._past_stops(request, await self.ask(request))
        if not protocol.looks_like_echo(request, reading):
            self._heard_a_stop = False
        elif self._heard_a_stop:
            raise api.Miswired(_ECHOES)
        return reading

    async def _past_stops(self, request: api.Request[Reading], reading: Reading) -> Reading:
        """The echo of a stop reads as 130 at 0 °C. A real 130 comes more often than stops went."""
        while self._stops_owed and reading == protocol.ECHO_OF_STOP:
            self._stops_owed -= 1
            self._heard_a_stop = True
            reading = await self.ask(request)
        if not protocol.looks_like_echo(request, reading):
            self._stops_owed = 0
        return reading

    async def _teach(self, request: api.Request[Reading]) -> int:
        # The wait for a stop would cost a polled sensor its measurements, so it needs a reason.
        if self.options.mode == "stream" or await self.send(b"", 0):
            with self.preparing():
                await self._stop_stream()
        reply = await self.ask(request)
        if reply == self._last_polled:  # a line may deliver the poll's reply twice
            reply = await self.listen(request)
        if protocol.count_frames(self.address, await self.send(b"")):
            # The stream that follows a power cut looks like the reply.
            self.restarts()
            raise api.NoAnswer("the sensor has restarted, and may have missed the command")
        return reply.value

    async def _answers(self, address: int) -> bool:
        heard = await self.send(protocol.measure(address).frame)
        return protocol.count_frames(address, heard) > 0

    async def _stop_stream(self) -> None:
        """Repeat the stop until the sensor is silent. It has no reply, so it also shows an echo."""
        self._streaming = False
        stop = protocol.stop_stream(self.address)
        echoes = 0
        for _ in range(_STOP_TRIES):
            self._stops_owed = min(self._stops_owed + 1, 2 * _STOP_TRIES)
            heard = await self.send(stop)
            self._heard_a_stop |= stop in heard
            frames = protocol.count_frames(self.address, heard)
            echoes = echoes + 1 if frames == 1 and stop in heard else 0
            if echoes == 2:
                raise api.Miswired(_ECHOES)
            if not frames:
                return
        raise api.NoAnswer(
            "the sensor does not stop streaming; check the wiring of the send direction"
        )
