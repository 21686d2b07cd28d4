"""Checked derived tags: how each is computed, and how the servers describe it."""

from dataclasses import dataclass

from bridge.derived.section import DerivedSection
from bridge.expressions import Expression, Type
from bridge.files.fields import format_duration
from bridge.model.alarms import AlarmKind, Threshold
from bridge.model.audit import Audit
from bridge.model.device import Device
from bridge.model.field import Field
from bridge.model.spec import DerivedSpec, Family
from bridge.model.types import DataType
from bridge.model.units import unit_of

_DATA_TYPES = {Type.NUMBER: DataType.FLOAT64, Type.TRUTH: DataType.BOOL, Type.TEXT: DataType.STRING}


@dataclass(frozen=True)
class Rule:
    group: str
    section: DerivedSection
    expression: Expression
    spec: DerivedSpec
    alarm: AlarmKind | None
    path: str
    definition: list[object]
    """That of its section. It is worked out here, since a reload must compare thousands at once."""


@dataclass(frozen=True)
class Group:
    name: str
    family: Family
    alarms: tuple[AlarmKind, ...]

    def device(self, audit: Audit) -> Device:
        device = Device(self.name, self.family, audit)
        device.alarms.keep_only(self.alarms)
        return device


def make_rule(
    path: str, section: DerivedSection, expression: Expression, only: Field | None
) -> Rule:
    """`only` describes the tag that the expression consists of, if it is no more than that."""
    group, _, name = path.partition(".")
    is_limit = section.limit is not None
    formula = _formula(section)
    spec = DerivedSpec(
        DataType.BOOL if is_limit else _DATA_TYPES[expression.type],
        section.description or formula,
        name=name,
        formula=formula,
        inputs=expression.names,
        side=section.side,
    )
    if only and not (is_limit or section.table or section.unit):
        spec.unit = only.unit
        spec.range = only.range
    if section.unit:
        spec.unit = unit_of(section.unit)
    if section.range:
        spec.range = (section.range[0], section.range[1])
    alarm = _alarm(path, section, expression, only) if is_limit else None
    return Rule(group, section, expression, spec, alarm, path, section.definition)


def _formula(section: DerivedSection) -> str:
    parts = [" ".join((section.value or section.limit or "").split())]
    if section.limit is not None:
        parts[0] += f" {_side(section)}"
    if section.delay:
        parts[0] += f" for {format_duration(section.delay)}"
    if section.deadband:
        parts.append(f"deadband {section.deadband:.12g}")
    if section.table:
        parts.append(f"through a table of {len(section.table)} points")
    if section.window:
        kind = "average" if section.average else "median"
        parts.append(f"{kind} over {format_duration(section.window)}")
    return ", ".join(parts)


def _side(section: DerivedSection) -> str:
    return f"{section.side} {section.threshold:.12g}"


def _alarm(
    path: str, section: DerivedSection, expression: Expression, only: Field | None
) -> AlarmKind:
    unit = f" {only.unit.symbol}" if only and only.unit else ""
    watched = " ".join(expression.text.replace("`", "").split())
    message = section.message or f"{path}: {watched:.200} is {_side(section)}{unit}"
    threshold = Threshold(
        value=section.threshold,
        is_high=section.above is not None,
        deadband=section.deadband,
        delay=section.delay,
        watched=expression.names[0] if only else "",
    )
    name = path.partition(".")[2]
    cleared = f"Cleared: {message}"
    return AlarmKind(
        name, section.severity, message, cleared, input=name, latches=True, threshold=threshold
    )
