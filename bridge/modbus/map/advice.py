"""Warnings about a map that works, but perhaps not as its author thinks."""

from collections.abc import Iterable, Iterator

from bridge.modbus.map.codec import Ends
from bridge.modbus.map.encoding import counts_around_bad_value, counts_of
from bridge.modbus.map.layout import ADDRESSES, Entry, OnBad, Table, Use
from bridge.modbus.map.schema import EntrySection
from bridge.model.field import Field
from bridge.model.registers import Order
from bridge.model.spec import TagSpec
from bridge.model.types import DataType

_EXACT_IN_FLOAT32 = 2**24
_NAMES_SHOWN = 5
_FEW_COUNTS = 10
_COARSE_SCALE = 0.01


def line_advice(written: EntrySection, entries: list[Entry]) -> Iterator[tuple[str, str]]:
    """Each warning about one line and its entries, with the key that it is about."""
    first = entries[0]
    found = {"order": order_advice(written.order, entries)}
    if first.use is Use.VALUE and isinstance(first.spec, TagSpec):
        found["type"] = range_advice(first)
        found["span" if written.span else "scale"] = resolution_advice(first, first.spec)
        found["length"] = length_advice(first, first.spec)
        found["on_bad"] = zero_advice(first, written.readonly)
        found["tag"] = setting_bit_advice(first)
        found["bad_value"] = bad_value_advice(first, first.spec)
    return ((key, advice) for key, advice in found.items() if advice)


def numbering_advice(address: int, table: Table | None) -> str | None:
    """For an address that looks like a PLC tool's reference. A device's offset has no table."""
    for other in (Table.DISCRETE_INPUTS, Table.INPUT_REGISTERS, Table.HOLDING_REGISTERS):
        digit = other.digit
        if other is Table.DISCRETE_INPUTS and table is not other:
            continue
        for first, count in ((digit * 10_000 + 1, 9999), (digit * 100_000 + 1, ADDRESSES)):
            if first <= address < first + count:
                remedy = f"`reference: {address}`" if table else address - first
                return (
                    f"{address} looks like a PLC reference. A map takes the address on the wire, "
                    f"counted from 0: reference {address} is address {address - first} of the "
                    f"{other}. If that is meant, write {remedy}"
                )
    return None


def range_advice(entry: Entry) -> str | None:
    """For a type that cannot hold every value of its tag."""
    spec = entry.spec
    codec = entry.codec
    if not (spec and spec.limits and codec.limits) or codec.clamp:
        return None
    declared = bool(codec.stretch or spec.range or spec.states)
    if spec.type.is_float and not declared:
        return None
    low, high = counts_of(codec, _values_of(entry, spec) or spec.limits)
    least, most = codec.limits
    needs = f"{entry.path} needs {low:.12g} to {high:.12g}"
    if codec.type is DataType.FLOAT32 and spec.type.is_integer:
        exact = max(map(abs, spec.limits)) <= _EXACT_IN_FLOAT32
        return None if exact else f"{needs}, but float32 is exact only to {_EXACT_IN_FLOAT32}"
    if declared and codec.invalid_number == least:
        least += 1
    elif declared and codec.invalid_number == most:
        most -= 1
    if least - low < 0.5 and high - most < 0.5:
        return None
    holds = f"{codec.type_name} holds {least:.12g} to {most:.12g}"
    return f"{needs}, but {holds}; the rest reads as invalid"


def _values_of(entry: Entry, spec: Field) -> Ends | None:
    """The lowest and highest value that the entry is said to show."""
    if entry.codec.stretch:
        return entry.codec.stretch.values
    return spec.limits if spec.range or spec.states else None


def resolution_advice(entry: Entry, spec: TagSpec) -> str | None:
    """For a scale that leaves next to nothing of the value. It is often meant the other way."""
    codec = entry.codec
    step = spec.step or (0 if spec.type.is_float else 1)
    if not codec.type.is_integer or abs(codec.scale) * step >= 1:
        return None
    advice = "The register holds value × scale, so a larger scale or span gives finer steps"
    if codec.stretch:
        advice = "`span` holds the counts and `from` the values; are the two swapped?"
    limits = spec.limits if spec.range or not spec.type.is_float else None
    for values in filter(None, (limits, codec.stretch and codec.stretch.values)):
        low, high = counts_of(codec, values)
        shown = f"{entry.path} shows all its values as {low:.6g} to {high:.6g}"
        if high - low < _FEW_COUNTS:
            return f"{shown}, and rounding to whole counts loses its resolution. {advice}"
    if limits is None and abs(codec.scale) <= _COARSE_SCALE:
        count = f"{1 / abs(codec.scale):.6g} {spec.unit.symbol if spec.unit else ''}".strip()
        return f"one count of {entry.path} is {count}, which loses its resolution. {advice}"
    return None


def length_advice(entry: Entry, spec: TagSpec) -> str | None:
    room = 2 * entry.codec.words
    if spec.text_length is None or spec.text_length <= room:
        return None
    return (
        f"{entry.path} can have {spec.text_length} characters, and is cut after {room}. "
        f"It needs `length: {(spec.text_length + 1) // 2}`"
    )


def bad_value_advice(entry: Entry, spec: TagSpec) -> str | None:
    codec = entry.codec
    counts = counts_around_bad_value(codec, _values_of(entry, spec))
    if counts is None or codec.bad_value is None:
        return None
    if codec.clamp and not codec.clamped_to[0] <= codec.bad_value <= codec.clamped_to[1]:
        return None
    return (
        f"{entry.path} shows {counts[0]:.12g} to {counts[1]:.12g}, so a PLC cannot tell the "
        f"bad_value {codec.bad_value:.12g} from a good value. Choose one outside"
    )


def order_advice(order: Order | None, entries: list[Entry]) -> str | None:
    """For an entry's own order that leaves its bytes as they are."""
    if order in (None, Order.ABCD, Order.AB):
        return None
    if any(entry.codec.order is not Order.ABCD for entry in entries):
        return None
    if entries[0].use is Use.TRIGGER:
        return f"`order: {order}` does nothing here, as the command has no argument or result"
    what = "text" if entries[0].codec.type is DataType.STRING else "a 16-bit entry"
    return f"`order: {order}` does nothing to {what}. To swap its bytes, write `order: BA`"


def control_word_advice(entries: list[Entry]) -> Iterator[str]:
    """For a unit in which other bits share a register with commands."""
    bits = [e for e in entries if e.table is Table.HOLDING_REGISTERS and e.bit is not None]
    words = {entry.address for entry in bits if entry.use is Use.COMMAND}
    others = [entry for entry in bits if entry.address in words and entry.use is not Use.COMMAND]
    if names := _some_of(entry.label for entry in others if not entry.writable):
        yield (
            f"a control word also has read-only bits ({names}), so it takes only a mask write "
            "(function 22). Move them to a register of their own"
        )
    if names := _some_of(entry.label for entry in others if entry.writable):
        yield (
            f"a control word also has settings ({names}), so a PLC that writes the word for a "
            "command writes them too, and needs the key. Move them to a register of their own"
        )


def setting_bit_advice(entry: Entry) -> str | None:
    """A bit has no invalid pattern, and no rule can tell a 0 that is written back from a choice."""
    if not (entry.writable and entry.codec.type is DataType.BOOL and entry.on_bad is OnBad.HOLD):
        return None
    return (
        f"{entry.path} reads 0 here until it has been read from the sensor, and a PLC that writes "
        "that 0 back changes the setting. Give it a whole register, `on_bad: exception` or "
        "`readonly: true`"
    )


def zero_advice(entry: Entry, readonly: bool) -> str | None:
    """For a setting that acts, which `on_bad: zero` has made read-only."""
    acts = entry.use is Use.VALUE and isinstance(entry.spec, TagSpec) and entry.spec.acts
    if readonly or not (acts and entry.table.writable and entry.on_bad is OnBad.ZERO):
        return None
    return (
        f"{entry.path} is read-only here, since a PLC would write back the zero of `on_bad: zero`. "
        "Give the entry `on_bad: invalid` to write it, or `readonly: true`"
    )


def unit_advice(lowest: int, entries: list[Entry]) -> str:
    """For a map with several units. `entries` are those of the lowest one."""
    devices = _some_of(entry.device for entry in entries if entry.device)
    return (
        f"units 0 and 255, which many masters use unless told otherwise, reach unit {lowest}"
        f"{f' ({devices})' if devices else ''} and none of the others. "
        f"If that is meant, give the map `default_unit: {lowest}`"
    )


def unlock_advice(entries: list[Entry]) -> str | None:
    """For a unit whose settings any write can change."""
    guarded = {entry.device for entry in entries if entry.use is Use.UNLOCK}
    settings = (entry for entry in entries if entry.use is Use.VALUE and entry.writable)
    if not (devices := _some_of(e.device for e in settings if e.device not in guarded)):
        return None
    return (
        f"the settings of {devices} have no `unlock` entry in this unit, so a PLC that writes a "
        "zeroed block sets them to 0. Add one, make them `readonly`, or say `unguarded: true`"
    )


def left_out_advice(specs: Iterable[TagSpec], entries: list[Entry]) -> str | None:
    """For a derived group with text, or with more tags than its standard map has room for."""
    laid = {entry.name for entry in entries if entry.use is Use.VALUE}
    names = _some_of(spec.name for spec in specs if spec.name not in laid)
    return f"this standard map leaves out {names}; lay them by hand" if names else None


def _some_of(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _NAMES_SHOWN
    return ", ".join(distinct[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
