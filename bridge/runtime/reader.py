"""Runs one reading method of a driver, and turns what it returns into checked samples."""

import logging
import math
from collections.abc import Awaitable, Callable
from functools import partial
from time import time
from typing import TypeAlias

from bridge.drivers.api.declare import Reads, Values
from bridge.drivers.api.driver import quality_of
from bridge.link.channel import Channel
from bridge.model.device import Device
from bridge.model.errors import OutOfStep, Refused, RequestError
from bridge.model.sample import Quality, Sample, Scalar, Value
from bridge.model.spec import Kind, TagSpec
from bridge.model.tag import Tag
from bridge.model.types import DataType

Samples: TypeAlias = list[tuple[Tag, Sample]]

_EVERY = {Kind.MEASUREMENT: 0.0, Kind.DIAGNOSTIC: 2.0, Kind.SETTING: 10.0, Kind.IDENTITY: 30.0}
_MAX_TEXT = 255
log = logging.getLogger(__name__)


class Reader:
    def __init__(
        self,
        method: Callable[..., Awaitable[Values]],
        mark: Reads,
        device: Device,
        channel: Channel,
    ) -> None:
        self._method = partial(method, *mark.arguments)
        self._channel = channel
        self._slots = [(spec, device.tags[spec.name], _converter(spec)) for spec in mark.tags]
        self._complained = False
        self.tags = [tag for _, tag, _ in self._slots]
        self.kinds = {spec.kind for spec in mark.tags}
        self.polled = Kind.MEASUREMENT in self.kinds
        self.every = mark.every or min(_EVERY[kind] for kind in self.kinds)
        self.refusal = ""
        """What the sensor said, if it refused the latest read."""

    async def read(self) -> Samples:
        """Needs the line's turn. Raises only when no answer came, or none that can be believed."""
        self._channel.line.traffic.note("read", self.tags[0].path)
        samples = await self._read()
        if self._channel.doubtful:
            raise OutOfStep
        return samples

    async def _read(self) -> Samples:
        try:
            with self._channel.operation():
                values = await self._method()
            self.refusal = ""
            return self._check(values)
        except Refused as error:
            self.refusal = str(error)
            return self.all(quality_of(error))
        except RequestError:
            raise
        except Exception as error:
            self.refusal = f"the driver cannot use the reply: {error}"
            self._complain(self.tags[0])
        return self.all(Quality.DEVICE_FAULT)

    def all(self, quality: Quality) -> Samples:
        sample = Sample(None, quality, time())
        return [(tag, sample) for tag in self.tags]

    def _check(self, values: Values) -> Samples:
        samples = []
        arrived = self._channel.replied_time or time()
        for spec, tag, convert in self._slots:
            given = values[spec]
            try:
                if type(given) is Quality:
                    sample = Sample(None, given, arrived)
                elif type(given) is not Sample:
                    sample = Sample(convert(given), Quality.GOOD, arrived)
                elif given.quality.usable:
                    sample = Sample(convert(given.value), given.quality, given.time)
                else:
                    sample = given
            except ValueError:
                sample = Sample(None, Quality.DEVICE_FAULT, arrived)
            samples.append((tag, sample))
        return samples

    def _complain(self, tag: Tag) -> None:
        if not self._complained:
            self._complained = True
            log.exception("the driver failed while reading %s; please report this", tag.path)


def publish(samples: Samples, arrived: float = 0) -> None:
    for tag, sample in samples:
        tag.publish(sample, arrived)


def _converter(spec: TagSpec) -> Callable[[object], Value]:
    """Checks the type, not the range: what a sensor really holds is shown even when it is odd."""
    scalar = _scalar_converter(spec.type)
    if spec.length is None:
        return scalar
    length = spec.length

    def array(values: object) -> Value:
        if not isinstance(values, tuple | list) or len(values) > length:
            raise ValueError(values)
        return tuple(map(scalar, values))

    return array


def _scalar_converter(type_: DataType) -> Callable[[object], Scalar]:
    low, high = type_.limits or (-math.inf, math.inf)
    cast, accepted = (int, (int,)) if type_.is_integer else (float, (int, float))

    def number(value: object) -> Scalar:
        if isinstance(value, accepted) and low <= value <= high:
            return cast(value)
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
