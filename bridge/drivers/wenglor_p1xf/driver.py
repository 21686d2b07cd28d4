"""Reads, writes and commands of the wenglor P1XF001. Its tags are in `readings` and `settings`."""

from collections.abc import Sequence
from typing import Annotated, Any, cast

from bridge.drivers import api
from bridge.drivers.api import DataType, Health, Identity, Quality, Sample, TagSpec, Value, Values
from bridge.drivers.wenglor_p1xf import assumed, protocol, readings, settings
from bridge.drivers.wenglor_p1xf.protocol import Numbers, Variable
from bridge.drivers.wenglor_p1xf.settings import PINS, VariableRow, tags_of

PinNumber = Annotated[int, api.Field(DataType.UINT8, "Number of the pin", range=(1, len(PINS)))]


class WenglorP1xf(api.Driver):
    """wenglor P1XF001 colour sensor on RS-232, with six colour channels and twelve pins."""

    manufacturer = "wenglor"
    model = "P1XF001"

    firmware_version = Identity(DataType.STRING, "Software version, as the sensor's two digits")
    sensor_group = Identity(DataType.STRING, "Code of the sensor group")
    sensor_type = Identity(DataType.STRING, "Code of the sensor type")

    _alarms = 0
    """The error and contamination bits of the latest status."""

    @classmethod
    def profile(cls, options: api.Options) -> api.Profile:
        return api.Profile(
            poll=0.1, timeout=0.3, baud=assumed.BAUD, poll_bytes=154, reply_delay=0.01
        )

    async def connect(self) -> None:
        await self._status()

    async def probe(self) -> int:
        await self.ask(protocol.VERSION)
        return 0

    def fences(self) -> Sequence[api.Request[Any]]:
        return (protocol.VERSION, protocol.EXPERT_MENU.read, protocol.FILTER_SIZE.read)

    @api.reads(*readings.POLLED)
    async def measure(self) -> Values:
        samples: dict[TagSpec, Sample] = {}
        for variable, tags in readings.COLOUR_VALUES.items():
            samples |= zip(tags, await self._colours(variable), strict=True)
        # The colours lie between two statuses, and trouble in either may have spoilt them.
        before = self._alarms
        status = await self._status()
        quality = readings.colour_quality(before | self._alarms)
        return {**{tag: api.at_best(s, quality) for tag, s in samples.items()}, **status}

    @api.reads(firmware_version, sensor_group, sensor_type)
    async def identify(self) -> Values:
        version = await self.ask(protocol.VERSION)
        return {
            self.firmware_version: version.software,
            self.sensor_group: version.group,
            self.sensor_type: version.type or Quality.NOT_SUPPORTED,
        }

    @api.reads_each(settings.PIN_SETTINGS, every=30)
    @api.reads_each(settings.GENERAL)
    async def read_setting(self, row: VariableRow) -> Values:
        numbers = await self.ask(row.variable.read)
        return dict(zip(row.tags, [numbers] if row.tags[0].length else numbers, strict=True))

    @api.reads_each(settings.TEST_STATES)
    async def read_test_state(self, row: VariableRow) -> Values:
        (tag,) = row.tags
        (state,) = await self.ask(row.variable.read)
        text = f"{tag.name} forces the output"
        self.condition(text, Health.CHECK_FUNCTION, state != settings.RUNNING)
        return {tag: state}

    @api.writes_each([*settings.GENERAL, *settings.PIN_SETTINGS, *settings.TEST_STATES])
    async def write_setting(self, row: VariableRow, tag: TagSpec, value: Value) -> None:
        numbers: Sequence[int | None] = (
            cast(Numbers, value)
            if isinstance(value, tuple)
            else [int(value) if other is tag else None for other in row.tags]
        )
        await self.ask(row.variable.write(numbers))

    @api.command()
    async def teach_assignment(self, pin: PinNumber) -> None:
        """Assign the present colour to a pin."""
        await self._teach(protocol.teach_assignment(pin), PINS[pin].assignments)

    @api.command()
    async def teach_window(self, pin: PinNumber) -> None:
        """Lay a pin's switching points around the present colour."""
        await self._teach(protocol.teach_window(pin), PINS[pin].points + PINS[pin].windows)

    @api.command()
    async def teach_ok(self, pin: PinNumber) -> None:
        """Teach the present colour as one that a pin's window must accept."""
        await self._teach(protocol.teach_sample(pin, True), PINS[pin].points + PINS[pin].windows)

    @api.command()
    async def teach_not_ok(self, pin: PinNumber) -> None:
        """Teach the present colour as one that a pin's window must reject."""
        await self._teach(protocol.teach_sample(pin, False), PINS[pin].points + PINS[pin].windows)

    @api.command(api.Role.ENGINEER)
    async def factory_reset(self) -> None:
        """Restore the factory settings. All taught colours are lost."""
        self.restarts()
        await self.ask(protocol.RESET, self.timeout + assumed.COMMAND_TAKES)
        # Up to two more frames may follow, and they are no bad frames.
        await self.send(b"")

    async def _teach(self, request: api.Request[None], stored: Sequence[VariableRow]) -> None:
        self.changes(*tags_of(stored))
        await self.ask(request, self.timeout + assumed.COMMAND_TAKES)

    async def _colours(self, variable: Variable) -> list[Sample]:
        """The sensor may refuse one colour space and still give the others."""
        try:
            return [self.sample(number) for number in await self.ask(variable.read)]
        except api.Refused:
            return [self.sample(0, Quality.DEVICE_FAULT)] * len(variable.widths)

    async def _status(self) -> Values:
        pins, errors, contamination = await self.ask(protocol.STATUS.read)
        bits = readings.alarms(errors, contamination)
        self._alarms = bits
        values: dict[TagSpec, Value] = {readings.PIN_STATES: pins, readings.ERROR_BITS: errors}
        for tag, mask, _, health in readings.FLAGS:
            values[tag] = bool(bits & mask)
            if health is not Health.NORMAL:
                text = tag.description[0].lower() + tag.description[1:]
                self.condition(text, health, bool(bits & mask))
        unknown = bool(bits & readings.UNKNOWN_BITS)
        self.condition(
            "the sensor sets a status bit that its manual lacks", Health.OFF_SPEC, unknown
        )
        return values
