"""The EventFilter: which events a client gets, and which of their fields (OPC 10000-4, 7.7)."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from asyncua import ua

from bridge.opcua import limits
from bridge.opcua.space.events import CONDITION_ID, Event
from bridge.opcua.space.nodes import Attribute, Ids, Space
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import NULL_VARIANT, array, encode_variant

_Operand = Callable[[Event, list[Any]], Any]
"""Takes the event, and the values of the elements of the where clause so far."""

_Op = ua.FilterOperator


def _known(function: Callable[..., Any]) -> Callable[..., Any]:
    """For an operator whose result is null if an operand is."""
    return lambda *values: None if None in values else function(*values)


def _like(text: str, pattern: str) -> bool:
    words = {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}
    return fnmatchcase(text, pattern[:200].translate(str.maketrans(words)).replace("[^", "[!"))


class _Operator(NamedTuple):
    least: int
    most: int
    """Operands."""
    meaning: Callable[..., Any]


# And and Or have three truth values.
_OPERATORS = {
    _Op.Equals: _Operator(2, 2, _known(operator.eq)),
    _Op.IsNull: _Operator(1, 1, lambda a: a is None),
    _Op.GreaterThan: _Operator(2, 2, _known(operator.gt)),
    _Op.LessThan: _Operator(2, 2, _known(operator.lt)),
    _Op.GreaterThanOrEqual: _Operator(2, 2, _known(operator.ge)),
    _Op.LessThanOrEqual: _Operator(2, 2, _known(operator.le)),
    _Op.Like: _Operator(2, 2, _known(_like)),
    _Op.Not: _Operator(1, 1, _known(operator.not_)),
    _Op.Between: _Operator(3, 3, _known(lambda a, low, high: low <= a <= high)),
    _Op.InList: _Operator(2, limits.WHERE_OPERANDS, _known(lambda a, *others: a in others)),
    _Op.And: _Operator(2, 2, lambda a, b: False if False in (a, b) else a and b),
    _Op.Or: _Operator(2, 2, lambda a, b: a or b or (None if None in (a, b) else False)),
    _Op.BitwiseAnd: _Operator(2, 2, _known(operator.and_)),
    _Op.BitwiseOr: _Operator(2, 2, _known(operator.or_)),
    _Op.OfType: _Operator(1, 1, lambda kind, types: kind in types),
}


@dataclass
class FilterFault(Exception):
    """The filter is refused, and `result` tells the client which part is to blame."""

    status: int
    result: ua.EventFilterResult


class EventFilter:
    def __init__(self, asked: Any, space: Space) -> None:
        if not isinstance(asked, ua.EventFilter):
            missing = isinstance(asked, ua.ExtensionObject)
            raise Fault(Status.BadEventFilterInvalid if missing else Status.BadFilterNotAllowed)
        selects = asked.SelectClauses
        elements = asked.WhereClause.Elements
        operands = sum(len(element.FilterOperands) or 1 for element in elements)
        if not 0 < len(selects) <= limits.SELECT_CLAUSES or operands > limits.WHERE_OPERANDS:
            raise Fault(Status.BadEventFilterInvalid)
        self._space = space
        self.paths: set[str] = set()
        """Of the fields that it looks at."""
        self._selects: list[tuple[ua.NodeId, str] | None] = []
        self._elements: list[tuple[ua.FilterOperator, list[_Operand]]] = []
        selected = [self._add_select(clause) for clause in selects]
        where = [
            self._add_element(e, range(at + 1, len(elements))) for at, e in enumerate(elements)
        ]
        self.result = ua.EventFilterResult(
            SelectClauseResults=[ua.StatusCode(status) for status in selected],
            WhereClauseResult=ua.ContentFilterResult(
                [ua.ContentFilterElementResult(ua.StatusCode(status)) for status in where]
            ),
        )
        if Status.BadFilterOperatorUnsupported in where:
            raise FilterFault(Status.BadMonitoredItemFilterUnsupported, self.result)
        if all(selected) or any(where):
            raise FilterFault(Status.BadEventFilterInvalid, self.result)

    def matches(self, event: Event) -> bool:
        """Elements refer only to later ones, so one pass from the end settles them all."""
        values: list[Any] = [None] * len(self._elements)
        for at, (kind, operands) in reversed(list(enumerate(self._elements))):
            arguments = [operand(event, values) for operand in operands]
            try:
                values[at] = _OPERATORS[kind].meaning(*arguments)
            except (TypeError, AttributeError):  # operands that cannot be compared
                values[at] = False
        return not values or values[0] is True

    def select(self, event: Event) -> bytes:
        fields = (_field(event, *select) if select else None for select in self._selects)
        return array([NULL_VARIANT if field is None else encode_variant(field) for field in fields])

    def _add_select(self, clause: ua.SimpleAttributeOperand) -> int:
        self._selects.append(None)
        try:
            self._selects[-1] = self._resolve(clause)
        except Fault as fault:
            return int(fault.code)
        return 0

    def _resolve(self, clause: ua.SimpleAttributeOperand) -> tuple[ua.NodeId, str]:
        base = self._space[Ids.BaseEventType]
        no_type = clause.TypeDefinitionId.is_null()
        kind = base if no_type else self._space.nodes.get(clause.TypeDefinitionId)
        if kind is None or base not in kind.lineage():
            raise Fault(Status.BadTypeDefinitionInvalid)
        if clause.IndexRange:
            raise Fault(Status.BadIndexRangeInvalid)
        path = ".".join(name.Name or "" for name in clause.BrowsePath)[:200]
        if clause.AttributeId != (Attribute.NodeId if path == CONDITION_ID else Attribute.Value):
            raise Fault(Status.BadAttributeIdInvalid)
        self.paths.add(path)
        return kind.id, path

    def _add_element(self, element: ua.ContentFilterElement, later: range) -> int:
        if not isinstance(element.FilterOperator, _Op):
            return int(Status.BadFilterOperatorInvalid)
        if element.FilterOperator not in _OPERATORS:
            return int(Status.BadFilterOperatorUnsupported)
        least, most, _ = _OPERATORS[element.FilterOperator]
        if not least <= len(element.FilterOperands) <= most:
            return int(Status.BadFilterOperandCountMismatch)
        try:
            operands = [self._operand(operand, later) for operand in element.FilterOperands]
        except Fault:
            return int(Status.BadFilterOperandInvalid)
        if element.FilterOperator == _Op.OfType:
            operands.append(lambda event, values: event.types)
        self._elements.append((element.FilterOperator, operands))
        return 0

    def _operand(self, operand: Any, later: range) -> _Operand:
        if isinstance(operand, ua.LiteralOperand):
            literal = _plain(operand.Value)
            return lambda event, values: literal
        if isinstance(operand, ua.ElementOperand) and operand.Index in later:
            return lambda event, values: values[operand.Index]
        if isinstance(operand, ua.SimpleAttributeOperand):
            kind, path = self._resolve(operand)
            return lambda event, values: _plain(_field(event, kind, path))
        raise Fault(Status.BadFilterOperandInvalid)


def _field(event: Event, kind: ua.NodeId, path: str) -> ua.Variant | None:
    return event.fields.get(path) if kind in event.types else None


def _plain(variant: ua.Variant | None) -> Any:
    value = None if variant is None else variant.Value
    return value.Text if isinstance(value, ua.LocalizedText) else value
