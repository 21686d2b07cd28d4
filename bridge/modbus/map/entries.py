"""Turns one line of a map into entries, or says what is wrong with it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from bridge.modbus.map.codec import BIT, WORD, Codec
from bridge.modbus.map.command_block import block_entries
from bridge.modbus.map.layout import Entry, Fire, OnBad, Table, Use
from bridge.modbus.map.schema import EntrySection
from bridge.model.errors import BridgeError
from bridge.model.registers import Order
from bridge.model.spec import Kind, TagSpec
from bridge.model.status import HEALTH
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.types import DataType

_ELEMENT = re.compile(r"(.*)\[([0-9]{1,9})\]")
_KEYS = {
    "tag": {"type", "length", "bit", "scale", "offset", "order", "on_bad", "readonly"},
    "quality": {"type", "bit", "order"},
    "age": {"type", "order"},
    "heartbeat": {"type", "bit", "order"},
    "constant": {"type", "bit", "scale", "offset", "order"},
    "unlock": set(),
    "command": {"order", "fire"},
}
_NOT_FOR_BITS = {"type", "length", "scale", "offset", "order"}
_DEFAULT_TYPES = {
    DataType.BOOL: DataType.UINT16,
    DataType.INT8: DataType.INT16,
    DataType.UINT8: DataType.UINT16,
    DataType.FLOAT64: DataType.FLOAT32,
}


@dataclass(frozen=True)
class Site:
    """Where a line is laid, and the map's defaults."""

    store: TagStore
    unit: int
    table: Table
    order: Order
    on_bad: OnBad
    device: str = ""
    """In a standard map, the device that its names belong to."""
    offset: int = 0


def resolve(written: EntrySection, site: Site) -> list[Entry]:
    """Raises a BridgeError if the line cannot be used."""
    resolver = _Resolver(written, site)
    return list(getattr(resolver, resolver.kind())())


class _Resolver:
    """Has a method for each kind of entry, named as in `_KEYS`."""

    def __init__(self, written: EntrySection, site: Site) -> None:
        self.written = written
        self.site = site
        self.is_bit = site.table.has_bits or written.bit is not None
        self.order = written.order or site.order
        address = site.offset + written.address
        self.entry = partial(
            Entry, site.unit, site.table, address, bit=written.bit, device=site.device
        )

    def kind(self) -> str:
        given = {k for k in self.written.model_fields_set if getattr(self.written, k) is not None}
        kinds = [kind for kind in _KEYS if kind in given]
        if len(kinds) != 1:
            found = f"; this one has {' and '.join(kinds)}" if kinds else ""
            raise BridgeError(f"an entry needs exactly one of {', '.join(_KEYS)}{found}")
        if extra := given - _KEYS[kinds[0]] - {"address", "added_in", kinds[0]}:
            raise BridgeError(f"{_listed(extra)} cannot be used with {kinds[0]}")
        if self.site.table.has_bits and "bit" in given:
            raise BridgeError(f"bit is for registers; each of the {self.site.table} is one bit")
        if self.is_bit and (extra := given & _NOT_FOR_BITS):
            raise BridgeError(f"{_listed(extra)} cannot be used with a bit")
        if self.written.scale == 0:
            raise BridgeError("scale cannot be 0")
        return kinds[0]

    def tag(self) -> Iterator[Entry]:
        tag, about = self._about(self.written.tag, Use.VALUE)
        spec = tag.spec
        setting = spec.kind is Kind.SETTING and self.site.table.writable
        setting = setting and not self.written.readonly
        writable = setting and tag.writable and not self._shows_zero_for_an_action(spec)
        codec = self._value_codec(spec)
        on_bad = self._on_bad(codec, setting, writable)
        entry = replace(about, codec=codec, on_bad=on_bad, writable=writable)
        if spec.length is None or entry.index is not None:
            yield entry
            return
        if entry.bit is not None:
            raise BridgeError(f'{tag.path} is an array; name one element, as in "{tag.path}[0]"')
        for index in range(spec.length):
            yield replace(entry, address=entry.address + index * codec.words, index=index)

    def quality(self) -> Iterator[Entry]:
        _, entry = self._about(self.written.quality, Use.QUALITY)
        yield replace(entry, codec=self._number_codec(DataType.UINT16))

    def age(self) -> Iterator[Entry]:
        _, entry = self._about(self.written.age, Use.AGE)
        codec = self._number_codec(DataType.UINT16)
        if codec.type in (DataType.BOOL, DataType.INT16):
            raise BridgeError("an age counts to 65535, so it needs a register of uint16 or wider")
        yield replace(entry, codec=codec)

    def heartbeat(self) -> Iterator[Entry]:
        period = self.written.heartbeat or 0
        codec = self._number_codec(DataType.UINT16)
        if not 0.001 <= period <= 3600:
            raise BridgeError("a heartbeat's period is 1ms to 1h")
        if codec.type.is_float:
            raise BridgeError("a heartbeat counts, so its type must be a whole number")
        yield self.entry(Use.HEARTBEAT, codec, number=period)

    def constant(self) -> Iterator[Entry]:
        value = self.written.constant or 0
        whole = value == int(value)
        plain = DataType.INT16 if value < 0 else DataType.UINT16
        codec = self._number_codec(plain if whole else DataType.FLOAT32)
        low, high = codec.type.limits or (0, 1)
        raw = value * codec.scale + codec.offset
        if not low <= raw <= high or not (codec.type.is_float or abs(raw - round(raw)) < 1e-6):
            raise BridgeError(f"{'a bit' if self.is_bit else codec.type} cannot hold {raw:.12g}")
        yield self.entry(Use.CONSTANT, codec, number=int(value) if whole else value)

    def unlock(self) -> Iterator[Entry]:
        if self.site.table is not Table.HOLDING_REGISTERS:
            raise BridgeError("unlock belongs in the holding_registers")
        device = self.site.store.device(self.site.device or self.written.unlock or "")
        yield self.entry(Use.UNLOCK, WORD, device=device.name, writable=True)

    def command(self) -> Iterator[Entry]:
        if not self.site.table.writable:
            raise BridgeError("a command belongs in the coils or the holding_registers")
        device, command = self.site.store.command(self._path(self.written.command))
        entry = self.entry(Use.COMMAND, BIT, device=device.name, name=command.name, writable=True)
        entry = replace(entry, fire=self.written.fire, description=command.description.rstrip("."))
        if self.site.table is Table.HOLDING_REGISTERS:
            if entry.fire is not Fire.EDGE:
                raise BridgeError("fire is for coils; a block fires when its trigger changes")
            yield from block_entries(entry, command, self.order)
        elif command.arguments:
            raise BridgeError(
                f"{entry.path} takes arguments, so it belongs in the holding_registers"
            )
        else:
            yield entry

    def _path(self, written: str | None) -> str:
        return f"{self.site.device}.{written}" if self.site.device else written or ""

    def _about(self, written: str | None, use: Use) -> tuple[Tag, Entry]:
        path = self._path(written)
        index = None
        if element := _ELEMENT.fullmatch(path):
            path = element[1]
            index = int(element[2])
        device, tag = self.site.store.tag(path)
        spec = tag.spec
        if index is not None and spec.length is None:
            raise BridgeError(f"{path} is not an array")
        if index is not None and spec.length is not None and index >= spec.length:
            raise BridgeError(f"{path} has the elements 0 to {spec.length - 1}")
        entry = self.entry(use, WORD, device=device.name, name=spec.name, index=index, spec=spec)
        return tag, entry

    def _number_codec(self, default: DataType, shift: int = 0) -> Codec:
        if self.is_bit:
            return BIT
        type_ = self.written.type or default
        scale = self.written.scale
        if type_ is DataType.STRING or self.written.length:
            raise BridgeError("this is a number; `type: string` and length are for text")
        return Codec.scaled(type_, self.order, scale, self.written.offset + shift * scale)

    def _value_codec(self, spec: TagSpec) -> Codec:
        written = self.written
        two_states = spec.type is DataType.BOOL or (spec.type.is_integer and spec.limits == (0, 1))
        if self.is_bit and not two_states:
            raise BridgeError(f"{spec.name} is {spec.accepts}, which one bit cannot hold")
        if spec.type is not DataType.STRING:
            # With 1 added, a zeroed PLC buffer does not read as a healthy sensor.
            return self._number_codec(_default_type(spec), shift=int(spec is HEALTH))
        if written.type not in (None, DataType.STRING) or not written.length:
            raise BridgeError(f"{spec.name} is text: give `type: string` and a length in registers")
        if (written.scale, written.offset) != (1, 0):
            raise BridgeError("text has no scale or offset")
        return Codec.string(written.length, self.order)

    def _shows_zero_for_an_action(self, spec: TagSpec) -> bool:
        """Version 0.1.0 loaded this as read-only if `settings` named the tag, so it stays so."""
        return spec.acts and self._asks_for_zero()

    def _asks_for_zero(self) -> bool:
        """The map's default does not reach the settings of a standard map."""
        default = None if self.site.device else self.site.on_bad
        return (self.written.on_bad or default) is OnBad.ZERO

    def _on_bad(self, codec: Codec, setting: bool, writable: bool) -> OnBad:
        """A PLC writes back what it has read, so a setting must not show a zero that it lacks."""
        on_bad = self.written.on_bad or self.site.on_bad
        if on_bad is OnBad.ZERO and setting and not self._asks_for_zero():
            on_bad = OnBad.INVALID
        if on_bad is OnBad.ZERO and writable:
            raise BridgeError(
                "`on_bad: zero` cannot apply to a writable entry, since a PLC would write the zero "
                "back. Give the entry `on_bad: invalid`, or `readonly: true`"
            )
        if on_bad is OnBad.INVALID and setting and codec.invalid_number is None:
            return OnBad.HOLD
        return on_bad


def _default_type(spec: TagSpec) -> DataType:
    if spec.states and all(0 <= state < 0xFFFF for state in spec.states):
        return DataType.UINT16
    return _DEFAULT_TYPES.get(spec.type, spec.type)


def _listed(keys: set[str]) -> str:
    return " and ".join(sorted(keys))
