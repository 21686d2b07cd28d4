"""Runs one reading method of a driver, and turns what it returns into checked samples.

Whatever the driver returns or raises, a sample has a value only if that fits the tag's type. The
search for what exactly is wrong begins only once something is, so a sound poll does not pay for it.
"""

import math
from collections.abc import Awaitable, Callable, Container, Mapping
from functools import cache, lru_cache, partial
from time import time
from typing import Any, TypeAlias

from bridge.drivers.api.declare import Reads, Values
from bridge.drivers.api.driver import quality_of
from bridge.link.channel import Channel
from bridge.model.device import Device
from bridge.model.errors import OutOfStep, Refused, RequestError
from bridge.model.field import Field
from bridge.model.sample import USABLE, Quality, Sample, Scalar, Value, new_tuple
from bridge.model.spec import Kind, TagSpec
from bridge.model.status import Health
from bridge.model.tag import Tag
from bridge.model.types import DataType
from bridge.runtime.mistakes import Mistake, Mistakes

Samples: TypeAlias = list[tuple[Tag, Sample]]
_Check: TypeAlias = tuple[Callable[[object], Value], type[Any] | None, float, float]

_EVERY = {Kind.MEASUREMENT: 0.0, Kind.DIAGNOSTIC: 2.0, Kind.SETTING: 10.0, Kind.IDENTITY: 30.0}
_MAX_TEXT = 255
_REFUSED = frozenset((Quality.DEVICE_FAULT, Quality.NOT_SUPPORTED))
_GOOD = Quality.GOOD


class _NotFinite(ValueError):
    """NaN or infinity. A sensor may send these, so they are no mistake of its driver."""


class Reader:
    def __init__(
        self,
        method: Callable[..., Awaitable[Values]],
        mark: Reads,
        device: Device,
        channel: Channel,
        mistakes: Mistakes,
    ) -> None:
        self._method = partial(method, *mark.arguments) if mark.arguments else method
        self._device = device
        self._channel = channel
        self._mistakes = mistakes
        self._checks = _checks(mark.tags)
        self._held: list[str] = []
        self.tags = [device.tags[spec.name] for spec in mark.tags]
        self._path = self.tags[0].path
        self.kinds = {spec.kind for spec in mark.tags}
        self.polled = Kind.MEASUREMENT in self.kinds
        self.every = mark.every or min(_EVERY[kind] for kind in self.kinds)
        self.refusal = ""
        """Why the latest read gave no values: what the sensor said, or the driver's mistake."""
        self.refused: list[Tag] = []
        """The tags for which the latest read gave a fault, or nothing at all."""

    async def read(self) -> Samples:
        """Needs the line's turn. Raises only when no answer came, or none that can be believed."""
        channel = self._channel
        channel.line.traffic.note("read", self._path)
        refused = self.refused
        try:
            with channel.operation():
                values = await self._method()
            self.refusal = ""
            samples = self._check(values)
        except Refused as error:
            samples = self._refuse(error)
        except RequestError:
            raise
        except Exception as error:
            samples = self._fail(self._mistakes.raised(f"reading {self.tags[0].spec.name}", error))
        if self.refused != refused and self.polled:
            channel.was_unready = True
        if channel.doubtful:
            raise OutOfStep
        return samples

    def _refuse(self, error: Refused) -> Samples:
        self.refusal = str(error)
        if self._held:
            self._hold([], [])
        self.refused = self.tags
        return self.all(quality_of(error))

    def all(self, quality: Quality) -> Samples:
        sample = Sample(None, quality, time())
        return [(tag, sample) for tag in self.tags]

    def _check(self, values: Values) -> Samples:
        samples = []
        misfits = []
        refused = []
        arrived = self._channel.replied_time or time()
        for tag, (spec, convert, plain, low, high) in zip(self.tags, self._checks, strict=False):
            try:
                given: Any = values[spec]
            except (LookupError, TypeError):
                return self._fail(_lack(spec, values))
            try:
                if type(given) is plain and low <= given <= high:
                    sample = new_tuple(Sample, (given, _GOOD, arrived))
                elif type(given) is Sample and _is_sound(given, plain, low, high):
                    sample = given
                else:
                    sample = _sample_of(given, convert, arrived)
                    if sample.quality in _REFUSED:
                        refused.append(tag)
            except ValueError as error:
                sample = Sample(None, Quality.DEVICE_FAULT, arrived)
                if not isinstance(error, _NotFinite):
                    misfits.append((tag, _misfit(spec, given)))
            samples.append((tag, sample))
        self.refused = refused
        if misfits or self._held or len(values) != len(samples):
            mistakes = [mistake for _, mistake in misfits] + self._undeclared(values)
            self._hold(mistakes, [tag for tag, _ in misfits])
        return samples

    def _undeclared(self, values: Values) -> list[Mistake]:
        """A tag that another method reads is let pass: two methods may share a decoder."""
        for key in values:
            name = getattr(key, "name", key)
            if name not in self._device.tags:
                what = f"returns, along with {self.tags[0].spec.name}, a tag that no `reads` names"
                return [Mistake(what, f"{name!r:.60}")]
        return []

    def _fail(self, mistake: Mistake) -> Samples:
        self._hold([mistake], self.tags)
        self.refusal = self._held[0]
        return self.all(Quality.DEVICE_FAULT)

    def _hold(self, mistakes: list[Mistake], spoiled: list[Tag]) -> None:
        failed = any(tag.spec.kind is Kind.MEASUREMENT for tag in spoiled)
        health = Health.FAILURE if failed else Health.MAINTENANCE_REQUIRED
        self._held = self._mistakes.hold(self, mistakes, health)


def _is_sound(sample: Any, plain: type[Any] | None, low: float, high: float) -> bool:
    value = sample.value
    return sample.quality is _GOOD and type(value) is plain and low <= value <= high


def _sample_of(given: object, convert: Callable[[object], Value], arrived: float) -> Sample:
    """Raises ValueError if it does not fit the tag."""
    if type(given) is Quality:
        if given in USABLE:
            raise ValueError(given)
        return Sample(None, given, arrived)
    if type(given) is not Sample:
        return Sample(convert(given), _GOOD, arrived)
    value = convert(given.value) if given.quality.usable else None
    return given if value is given.value else Sample(value, given.quality, given.time)


def publish(samples: Samples, arrived: float = 0) -> None:
    for tag, sample in samples:
        tag.publish(sample, arrived)


def publish_apart_from_a_poll(samples: Samples, wanted: Container[Tag] = ()) -> None:
    """A setting's reply may hold measurements too. Only a poll checks what those rest on."""
    publish([(t, s) for t, s in samples if t.spec.kind is not Kind.MEASUREMENT or t in wanted])


def result_mistake(command: str, field: Field, result: object) -> Mistake | None:
    """What is wrong with a command's result, if it does not fit its declared type."""
    try:
        _converter(field.type, field.length)(result)
    except _NotFinite:
        return None
    except ValueError:
        return Mistake(f"returns no {field.type_name} from {command}", f"{result!r:.60}")
    return None


def _lack(field: Field, values: object) -> Mistake:
    if not isinstance(values, Mapping):
        return Mistake(f"returns no dict of tags when it reads {field.name}", f"{values!r:.60}")
    hint = "the key must be the tag itself, not its name" if field.name in values else ""
    return Mistake(f"returns nothing for its tag {field.name}", hint)


def _misfit(field: Field, given: object) -> Mistake:
    value = given.value if type(given) is Sample else given
    return Mistake(f"returns no {field.type_name} for {field.name}", f"{value!r:.60}")


@lru_cache(maxsize=256)  # shared by a family's devices, so a poll finds them in the CPU's cache
def _checks(specs: tuple[TagSpec, ...]) -> list[tuple[TagSpec, *_Check]]:
    return [(spec, *_check_of(spec.type, spec.length)) for spec in specs]


@cache
def _check_of(type_: DataType, length: int | None) -> _Check:
    """The converter, and the type and limits of the values that it would return unchanged."""
    convert = _converter(type_, length)
    if length is not None or type_ is DataType.STRING:
        return convert, None, 0, 0
    if type_ is DataType.BOOL:
        return convert, bool, 0, 1
    low, high = type_.limits or (-math.inf, math.inf)
    return convert, int if type_.is_integer else float, low, high


def _converter(type_: DataType, length: int | None) -> Callable[[object], Value]:
    """Checks the type, not the range: what a sensor really holds is shown even when it is odd."""
    scalar = _scalar_converter(type_)
    if length is None:
        return scalar

    def array(values: object) -> Value:
        if not isinstance(values, tuple | list) or len(values) > length:
            raise ValueError(values)
        return tuple(map(scalar, values))

    return array


def _scalar_converter(type_: DataType) -> Callable[[object], Scalar]:
    low, high = type_.limits or (-math.inf, math.inf)
    cast = int if type_.is_integer else float
    accepted = (int,) if type_.is_integer else (int, float)

    def number(value: object) -> Scalar:
        if type(value) is cast and low <= value <= high:
            return value
        # A flag may stand for the states 0 and 1. As a float it is a slip, as in `ok and value`.
        if type(value) is bool and cast is float:
            raise ValueError(value)
        if isinstance(value, accepted) and low <= value <= high:
            return cast(value)
        if isinstance(value, float) and not math.isfinite(value):
            raise _NotFinite
        raise ValueError(value)

    return {DataType.BOOL: _truth, DataType.STRING: _text}.get(type_, number)


def _truth(value: object) -> Scalar:
    if value not in (0, 1):
        raise ValueError(value)
    return bool(value)


def _text(value: object) -> Scalar:
    if not isinstance(value, str):
        raise ValueError(value)
    return value[:_MAX_TEXT]
