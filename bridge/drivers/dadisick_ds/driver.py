"""Polls, settings and commands of the DADISICK DS."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple, TypeVar, cast

from bridge.drivers.api import (
    DataType,
    Driver,
    Identity,
    LinkLost,
    Measurement,
    NoAnswer,
    NotSupported,
    Options,
    Profile,
    Quality,
    Refused,
    Request,
    Role,
    Sample,
    TagSpec,
    Value,
    Values,
    command,
    reads,
    reads_each,
    writes_each,
)
from bridge.drivers.dadisick_ds import assumed, protocol, quality, ssi
from bridge.drivers.dadisick_ds.protocol import Method
from bridge.drivers.dadisick_ds.quality import CONDITIONS, ERRORS, EXTRAPOLATED, MOTION, Readings
from bridge.drivers.dadisick_ds.variables import VARIABLES, Variable
from bridge.link.channel import Channel

T = TypeVar("T")

# In the order in which a break raises them, so that one that turns into an error is not missed.
_FLAGS = (EXTRAPOLATED, assumed.SUMMARY_FLAG, "laser_on_status")
_POLLED = (*MOTION, *_FLAGS)
_QUICK = (
    "signal_level",
    "mf1_active_status",
    "mf2_active_status",
    "ssi_protocol",
    "ssi_resolution",
)
_IDENT = VARIABLES["device_ident"]
_SLOW = [v for name, v in VARIABLES.items() if name not in (*_POLLED, *_QUICK) and v is not _IDENT]
_TAGS = {name: variable.tag for name, variable in VARIABLES.items()}

_SSI_SETTING_LIFE = 0.5
"""Seconds for which a setting counts as known: the sensor's own keys can change it unannounced."""
_SECOND_ANSWER_WAIT = 0.01

_MODEL = Identity(DataType.STRING, "Name of the device", name="model")
_SSI_WORD = Measurement(
    DataType.UINT32,
    "The word that an SSI card should be reading now",
    name="ssi_word",
    range=(0, 2**25 - 1),
)


class _SsiSetup(NamedTuple):
    format: ssi.Format
    resolution: ssi.Resolution
    error_flags: list[str]
    """The flags that set the word's error bit."""
    read_at: float


@cache
def _requests(names: tuple[str, ...]) -> list[Request[Value]]:
    return [VARIABLES[name].request for name in names]


class DadisickDs(Driver):
    """DADISICK DS laser distance sensor on Ethernet, with an SSI output."""

    manufacturer = "DADISICK"
    model = "DS series"

    def __init__(self, channel: Channel, address: int, options: Options) -> None:
        super().__init__(channel, address, options)
        self._latest: dict[str, Sample] = {}
        """What the sensor last said, as long as nothing is known to have changed it."""
        self._reply_pending = False
        self._flags_were_clear = True
        self._had_errors = False
        self._ssi: _SsiSetup | None = None
        self._was_clear_zero = False

    @classmethod
    def profile(cls, options: Options) -> Profile:
        return Profile(poll=0.05, timeout=0.5, tcp_port=2112)

    async def connect(self) -> None:
        self._forget()

    async def probe(self) -> int:
        await self._exchange(_IDENT.request)
        return 0

    def fences(self) -> Sequence[Request[Value]]:
        return _requests(("device_ident", "serial_number", "firmware_version"))

    @reads(*(_TAGS[name] for name in MOTION), _SSI_WORD, *(_TAGS[name] for name in _FLAGS))
    async def measure(self) -> Values:
        poll = await self._poll()
        flags = quality.by_flags(poll)
        if flags is Quality.GOOD and not self._flags_were_clear:
            # The trouble may have ended only after the distance was read.
            poll = await self._poll()
            flags = quality.by_flags(poll)
        self._flags_were_clear = flags is Quality.GOOD
        verdict = self._judge_zero(poll, flags)
        values: dict[TagSpec, Value | Quality | Sample] = {_TAGS[n]: poll[n] for n in _FLAGS}
        for name in MOTION:
            values[_TAGS[name]] = _judged(self._latest[name], verdict)
        values[_SSI_WORD] = await self._ssi_word(_judged(self._latest["distance"], verdict), poll)
        return values

    @reads(_IDENT.tag, _MODEL)
    async def identify(self) -> Values:
        name, version = cast(tuple[str, str], await self._exchange(_IDENT.request))
        return {_IDENT.tag: f"{name} {version}", _MODEL: name}

    @reads_each(_SLOW)
    @reads_each([VARIABLES[name] for name in _QUICK], every=0.5)
    async def read(self, variable: Variable) -> Values:
        name, before = variable.tag.name, self._latest.get(variable.tag.name)
        reading = await self._get(name)
        self._had_errors |= name in ERRORS and reading is True
        if name.startswith("ssi_") and before and before.value != reading:
            self._ssi = None
        return {variable.tag: reading}

    @writes_each(VARIABLES.values())
    async def write(self, variable: Variable, tag: TagSpec, value: Value) -> None:
        # Other firmware may keep something else at this index, which only a read can show.
        held = self._latest.get(tag.name)
        if not (held and held.quality.usable):
            await self._exchange(variable.request)
        self._latest.pop(tag.name, None)
        self._ssi = None
        await self._exchange(protocol.write(variable.index, tag.type, value))

    @command()
    async def laser_on(self) -> None:
        """Switch the laser on."""
        await self._call(Method.LASER_ON)

    @command()
    async def laser_off(self) -> None:
        """Switch the laser off. The measurements are then out of service."""
        await self._call(Method.LASER_OFF)

    @command()
    async def reset_mf1_counter(self) -> None:
        """Set the switch counter of MF1 to 0."""
        self.changes(_TAGS["mf1_switch_counter"])
        await self._call(Method.RESET_MF1_COUNTER)

    @command()
    async def reset_mf2_counter(self) -> None:
        """Set the switch counter of MF2 to 0."""
        self.changes(_TAGS["mf2_switch_counter"])
        await self._call(Method.RESET_MF2_COUNTER)

    @command(Role.ENGINEER)
    async def factory_reset(self) -> None:
        """Restore the factory's settings."""
        self.restarts()
        await self._call(Method.FACTORY_RESET)

    @command(Role.ENGINEER)
    async def reboot(self) -> None:
        """Restart the sensor. It does not reply; success means that it dropped the connection."""
        await self._catch_up()
        self.restarts()
        with suppress(LinkLost):
            await self._exchange(protocol.call(Method.REBOOT), assumed.REBOOT_DROPS_LINK_WITHIN)

    async def _poll(self) -> Readings:
        poll = await self._get_each(_POLLED)
        if poll["distance"] == 0 or poll[assumed.SUMMARY_FLAG] is not False or self._had_errors:
            errors = await self._get_each(ERRORS)
            self._had_errors = True in errors.values()
            poll |= errors
        return poll

    def _judge_zero(self, poll: Readings, flags: Quality) -> Quality:
        """A blocked beam gives 0, and a short break may be over before the flags are read."""
        before, self._was_clear_zero = self._was_clear_zero, quality.is_clear_zero(poll, flags)
        if poll["distance"] == 0 and flags.usable and not (before and self._was_clear_zero):
            return Quality.NO_READING
        return flags

    async def _ssi_word(self, distance: Sample, poll: Readings) -> Sample | Quality:
        if not isinstance(distance.value, float):
            return distance
        try:
            setup = self._ssi
            if setup is None or abs(distance.time - setup.read_at) > _SSI_SETTING_LIFE:
                setup = self._ssi = await self._read_ssi_setup(distance.time)
            error = bool(setup.error_flags) and await self._any_raised(setup.error_flags, poll)
        except (NotSupported, ValueError):
            return Quality.NOT_SUPPORTED
        except Refused:
            return Quality.DEVICE_FAULT
        try:
            word = ssi.encode(
                ssi.as_measured(distance.value), setup.format, setup.resolution, error
            )
        except ValueError:
            return Quality.NO_READING
        return Sample(word, distance.quality, distance.time)

    async def _read_ssi_setup(self, now: float) -> _SsiSetup:
        self._ssi = None
        format_ = ssi.Format(_required(await self._get("ssi_protocol")))
        resolution = ssi.Resolution(_required(await self._get("ssi_resolution")))
        sources = assumed.SSI_ERROR_SOURCES if ssi.LAYOUTS[format_].error_bits else {}
        flags = [flag for setting, flag in sources.items() if _required(await self._get(setting))]
        return _SsiSetup(format_, resolution, flags, now)

    async def _any_raised(self, flags: list[str], poll: Readings) -> bool:
        for flag in flags:
            if _required(poll[flag] if flag in poll else await self._get(flag)):
                return True
        return False

    async def _get(self, name: str) -> Value | Quality:
        return (await self._get_each((name,)))[name]

    async def _get_each(self, names: tuple[str, ...]) -> dict[str, Value | Quality]:
        """A refusal concerns one variable only, so it is returned as a quality."""
        samples = await self._in_step(self.sample_each, _requests(names))
        readings: dict[str, Value | Quality] = {}
        for name, sample in zip(names, samples, strict=True):
            self._latest[name] = sample
            readings[name] = sample.quality if sample.value is None else sample.value
            if name in CONDITIONS:
                self.condition(*CONDITIONS[name], sample.value is True)
        return readings

    async def _call(self, method: Method) -> None:
        await self._exchange(protocol.call(method))
        # Some firmware answers twice, and the second answer is no bad frame.
        self._reply_pending = True
        with suppress(LinkLost):
            await self.send(b"", _SECOND_ANSWER_WAIT)

    async def _exchange(self, request: Request[T], timeout: float | None = None) -> T:
        return await self._in_step(self.ask, request, timeout)

    async def _in_step(self, ask: Callable[..., Awaitable[T]], *arguments: object) -> T:
        if self._reply_pending:
            await self._catch_up()
        try:
            return await ask(*arguments)
        except NoAnswer:
            self._reply_pending = True
            self._forget()
            raise

    async def _catch_up(self) -> None:
        """Replies come in order: once this one is here, no late one can pass for a new one."""
        if self._reply_pending:
            with suppress(Refused):
                await self.ask(_IDENT.request)
            self._reply_pending = False

    def _forget(self) -> None:
        self._latest.clear()
        self._ssi = None
        self._was_clear_zero = False


def _judged(sample: Sample, verdict: Quality) -> Sample:
    if verdict is Quality.GOOD or sample.value is None:
        return sample
    return Sample(sample.value if verdict.usable else None, verdict, sample.time)


def _required(reading: Value | Quality) -> int:
    if isinstance(reading, int):
        return reading
    raise NotSupported() if reading is Quality.NOT_SUPPORTED else Refused()
