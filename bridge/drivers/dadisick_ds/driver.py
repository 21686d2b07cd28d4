"""Polls, settings and commands of the DADISICK DS.

A poll must stay short: its first value is nearly two polls old by the time that the next poll is
published. So the settings on which a measurement rests are read at connect and between the polls.
A poll reads only those that are unknown, and one that is overdue.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import cast

from bridge.drivers import api
from bridge.drivers.api import DataType, Health, Identity, Quality, Sample, TagSpec, Value, Values
from bridge.drivers.dadisick_ds import assumed, protocol, quality, ssi_word
from bridge.drivers.dadisick_ds.known import OVERDUE_AFTER, Known
from bridge.drivers.dadisick_ds.protocol import Method
from bridge.drivers.dadisick_ds.quality import (
    CONDITIONS,
    ERRORS,
    FLAGS,
    MF1_SETTINGS,
    MOTION,
    POLLED,
    READY,
    Readings,
)
from bridge.drivers.dadisick_ds.variables import VARIABLES, Variable
from bridge.link.channel import Channel

_QUICK = (
    "signal_level",
    "mf1_active_status",
    "mf2_active_status",
    *ssi_word.SETTINGS,
    *MF1_SETTINGS,
)
_IDENT = VARIABLES["device_ident"]
_SLOW = [v for name, v in VARIABLES.items() if name not in (*POLLED, *_QUICK) and v is not _IDENT]
_TAGS = {name: variable.tag for name, variable in VARIABLES.items()}
_DISTANCE = _TAGS["distance"]
_FIRMWARE = "firmware_version"

_LONGEST_POLL = 0.75
"""As a share of `timeout`. Two such polls and a write fit into the default `stale_after`."""
_TOO_SLOW = "the sensor answers too slowly to read every event of the SSI error bit; raise timeout"

_MODEL = Identity(DataType.STRING, "Name of the device", name="model", text_length=5)


class DsOptions(api.Options):
    verified_firmware: str = assumed.MANUAL_FIRMWARE
    """A `firmware_version` other than the manual's, on which you have checked `velocity`."""


@cache
def _requests(names: tuple[str, ...]) -> list[api.Request[Value]]:
    return [VARIABLES[name].request for name in names]


class DadisickDs(api.Driver):
    """DADISICK DS laser distance sensor on Ethernet, with an SSI output."""

    manufacturer = "DADISICK"
    model = "DS series"
    options_model = DsOptions

    def __init__(self, channel: Channel, address: int, options: DsOptions) -> None:
        super().__init__(channel, address, options)
        self._doubts_firmware = True
        self._firmware_notice = ""
        self._known = Known()
        self._ssi: ssi_word.Setup | None = None
        self._flags_were_clear = True
        self._had_errors = False
        self._was_clear_zero = False

    @classmethod
    def profile(cls, options: api.Options) -> api.Profile:
        # `stale_after` follows `timeout`, and must cover two polls and a write at 80 ms a reply.
        return api.Profile(poll=0.05, timeout=0.75, tcp_port=2112)

    async def connect(self) -> None:
        self._known = Known()
        self._ssi = None
        self._was_clear_zero = False
        await self._read_ahead((_FIRMWARE, *ssi_word.SETTINGS))
        self._judge_firmware()

    async def probe(self) -> int:
        await self.ask(_IDENT.request)
        return 0

    def fences(self) -> Sequence[api.Request[Value]]:
        return _requests(("device_ident", "serial_number", _FIRMWARE))

    @api.reads(*(_TAGS[name] for name in MOTION), ssi_word.TAG, *(_TAGS[name] for name in FLAGS))
    async def measure(self) -> Values:
        poll, verdict = await self._judged_poll()
        motion = {_TAGS[name]: api.at_best(self._known[name], verdict) for name in MOTION}
        if self._doubts_firmware:
            for name in assumed.MOVED_BY_FIRMWARE:
                motion[_TAGS[name]] = api.at_best(motion[_TAGS[name]], Quality.UNCERTAIN)
        if "distance_preset" in self.mismatched and await self._may_apply_preset():
            motion[_DISTANCE] = api.at_best(motion[_DISTANCE], Quality.UNCERTAIN)
        values: dict[TagSpec, Value | Quality | Sample] = dict(motion)
        for name in FLAGS:
            values[_TAGS[name]] = poll[name]
        values[ssi_word.TAG] = await self._ssi_word(motion[_DISTANCE], poll)
        return values

    @api.reads(_IDENT.tag, _MODEL)
    async def identify(self) -> Values:
        name, version = cast(tuple[str, str], await self.ask(_IDENT.request))
        return {_IDENT.tag: f"{name} {version}", _MODEL: name}

    @api.reads_each(_SLOW)
    @api.reads_each([VARIABLES[name] for name in _QUICK], every=0.5)
    async def read(self, variable: Variable) -> Values:
        name = variable.tag.name
        reading = (await self._get_each((name,)))[name]
        self._had_errors |= name in ERRORS and reading is True
        if name == _FIRMWARE:
            self._judge_firmware()
        elif name in ssi_word.SETTINGS:
            self._ssi = None
        return {variable.tag: reading}

    @api.writes_each(VARIABLES.values())
    async def write(self, variable: Variable, tag: TagSpec, value: Value) -> None:
        # Other firmware may keep something else at this index, which only a read can show.
        if self._known.value(tag.name) is None:
            with self.preparing():
                await self.ask(variable.request)
        self._known.forget(tag.name)
        self._ssi = None
        await self.ask(protocol.write(variable.index, tag.type, value))

    @api.command()
    async def laser_on(self) -> None:
        """Switch the laser on."""
        await self._call(Method.LASER_ON)

    @api.command()
    async def laser_off(self) -> None:
        """Switch the laser off. The measurements are then out of service."""
        await self._call(Method.LASER_OFF)

    @api.command()
    async def reset_mf1_counter(self) -> None:
        """Set the switch counter of MF1 to 0."""
        self.changes(_TAGS["mf1_switch_counter"])
        await self._call(Method.RESET_MF1_COUNTER)

    @api.command()
    async def reset_mf2_counter(self) -> None:
        """Set the switch counter of MF2 to 0."""
        self.changes(_TAGS["mf2_switch_counter"])
        await self._call(Method.RESET_MF2_COUNTER)

    @api.command()
    async def save_settings(self) -> None:
        """Store the settings in the sensor's permanent memory."""
        await self._call(Method.SAVE_SETTINGS)

    @api.command(api.Role.ENGINEER)
    async def factory_reset(self) -> None:
        """Restore the factory's settings."""
        self.restarts()
        await self._call(Method.FACTORY_RESET)

    @api.command(api.Role.ENGINEER)
    async def reboot(self) -> None:
        """Restart the sensor. It does not reply; success means that it dropped the connection."""
        self.restarts()
        with suppress(api.LinkLost):
            await self._call(Method.REBOOT, assumed.REBOOT_DROPS_LINK_WITHIN)

    async def _call(self, method: Method, takes: float = 0) -> None:
        if await self.ask(protocol.call(method), self.timeout + takes):
            # An acknowledgement that came along with the result is no bad frame.
            await self.send(b"", 0)
        # Some firmware says no more than that, and some goes on to refuse.
        elif not await self.follow_up(protocol.result(method)):
            await self._require_no_refusal()

    async def _require_no_refusal(self) -> None:
        """Silence may be a stalled line. A refusal that is held up would come before this reply."""
        if await self.look_for(_IDENT.request) is None:
            raise api.NoAnswer("the sensor took the command, and then fell silent")

    async def _judged_poll(self) -> tuple[Readings, Quality]:
        # Cleared first, so that a poll without an answer parts two zeros.
        was_clear_zero = self._was_clear_zero
        self._was_clear_zero = False
        poll = await self._poll()
        flags = quality.by_flags(poll)
        if flags is Quality.GOOD and not self._flags_were_clear:
            # The trouble may have ended only after the distance was read.
            poll = await self._poll()
            flags = quality.by_flags(poll)
        self._flags_were_clear = flags is Quality.GOOD
        if poll["distance"] != 0 or not flags.usable:
            return poll, flags
        # 0 also stands for no value, and a short break may be over before the flags are read.
        if quality.beam_is_free(poll, flags):
            self._was_clear_zero = (await self._get_each((READY,)))[READY] is True
        return poll, flags if was_clear_zero and self._was_clear_zero else Quality.NO_READING

    async def _poll(self) -> Readings:
        poll = await self._get_each(POLLED)
        if poll["distance"] == 0 or poll[assumed.SUMMARY_FLAG] is not False or self._had_errors:
            errors = await self._get_each(ERRORS)
            self._had_errors = True in errors.values()
            poll |= errors
        return poll

    def _judge_firmware(self) -> None:
        version = self._known.value(_FIRMWARE) or "unknown"
        trusted = (assumed.MANUAL_FIRMWARE, self.options.verified_firmware)
        self._doubts_firmware = version not in trusted
        notice = (
            f"the firmware is not the manual's, so {' and '.join(assumed.MOVED_BY_FIRMWARE)} may "
            f"be another variable; check it, then set the option verified_firmware: "
            f"{json.dumps(version)}"
        )
        if notice != self._firmware_notice:
            self.condition(self._firmware_notice, Health.OFF_SPEC, False)
        self._firmware_notice = notice
        self.condition(notice, Health.OFF_SPEC, self._doubts_firmware)

    async def _may_apply_preset(self) -> bool:
        await self._update(MF1_SETTINGS)
        return not quality.ignores_preset(self._known)

    async def _ssi_word(self, distance: Sample, poll: Readings) -> Sample | Quality:
        if distance.value is None:
            return distance
        if self._ssi is None or abs(distance.time - self._ssi.read_at) > OVERDUE_AFTER:
            await self._learn(ssi_word.CODING)  # the format says which others matter
            await self._update(ssi_word.settings(self._known))
            self._ssi = ssi_word.set_up(self._known)
        setup = self._ssi
        flags = await self._read_ssi_events(setup.events, poll, distance.time)
        return ssi_word.compute(distance, setup, flags)

    async def _read_ssi_events(
        self, events: list[str], poll: Readings, began: float
    ) -> list[Sample]:
        """Up to the first that is raised. The distance is never made late for their sake."""
        flags: list[Sample] = []
        too_slow = False
        for name in events:
            if name not in poll:
                if too_slow := self._known.now - began > _LONGEST_POLL * self.timeout:
                    break
                await self._get_each((name,))
            flags.append(self._known[name])
            if flags[-1].value is not False:
                break
        self.condition(_TOO_SLOW, Health.OFF_SPEC, too_slow)
        return flags

    async def _update(self, settings: tuple[str, ...]) -> None:
        await self._learn(settings)
        if overdue := self._known.most_overdue(settings):
            await self._read_ahead((overdue,))

    async def _learn(self, names: tuple[str, ...]) -> None:
        if missing := self._known.missing(names):
            await self._get_each(missing)

    async def _read_ahead(self, names: tuple[str, ...]) -> None:
        """Learn values before their tags are due. A refusal is left for the tag's own read."""
        for name, sample in zip(names, await self.sample_each(_requests(names)), strict=True):
            if sample.quality.usable:
                self._known.note(name, sample)

    async def _get_each(self, names: tuple[str, ...]) -> dict[str, Value | Quality]:
        """A refusal concerns one variable only, so it is returned as a quality."""
        readings: dict[str, Value | Quality] = {}
        for name, sample in zip(names, await self.sample_each(_requests(names)), strict=True):
            self._known.note(name, sample)
            value = sample.value
            readings[name] = sample.quality if value is None else value
            if name in CONDITIONS:
                self.condition(*CONDITIONS[name], value is True)
        return readings
