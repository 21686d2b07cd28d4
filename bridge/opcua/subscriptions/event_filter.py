"""The EventFilter: which events a client gets, and which of their fields (OPC 10000-4, 7.7)."""

import operator
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua

from bridge.opcua import limits
from bridge.opcua.space.events import CONDITION_ID, Event
from bridge.opcua.space.nodes import Attribute, Ids, Node, Space
from bridge.opcua.wire.encoding import NULL_VARIANT, Fault, Status, array, encode_variant

_Operand = Callable[[Event, list[Any]], Any]
"""Takes the event, and the values of the elements of the where clause so far."""

_MANY = 1000
_Op = ua.FilterOperator


def _known(function: Callable[..., Any]) -> Callable[..., Any]:
    """For an operator whose result is null if an operand is."""
    return lambda *values: None if None in values else function(*values)


def _like(text: str, pattern: str) -> bool:
    words = {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}
    return fnmatchcase(text, pattern[:200].translate(str.maketrans(words)).replace("[^", "[!"))


# The least and the most operands, and the meaning. And and Or have three truth values.
_OPERATORS: dict[ua.FilterOperator, tuple[int, int, Callable[..., Any]]] = {
    _Op.Equals: (2, 2, _known(operator.eq)),
    _Op.IsNull: (1, 1, lambda a: a is None),
    _Op.GreaterThan: (2, 2, _known(operator.gt)),
    _Op.LessThan: (2, 2, _known(operator.lt)),
    _Op.GreaterThanOrEqual: (2, 2, _known(operator.ge)),
    _Op.LessThanOrEqual: (2, 2, _known(operator.le)),
    _Op.Like: (2, 2, _known(_like)),
    _Op.Not: (1, 1, _known(operator.not_)),
    _Op.Between: (3, 3, _known(lambda a, low, high: low <= a <= high)),
    _Op.InList: (2, _MANY, lambda a, *others: None if a is None else a in others),
    _Op.And: (2, 2, lambda a, b: False if False in (a, b) else a and b),
    _Op.Or: (2, 2, lambda a, b: True if True in (a, b) else None if None in (a, b) else False),
    _Op.BitwiseAnd: (2, 2, _known(operator.and_)),
    _Op.BitwiseOr: (2, 2, _known(operator.or_)),
    _Op.OfType: (1, 1, lambda kind, event: any(t.id == kind for t in event.type.lineage())),
}


class FilterFault(Exception):
    """The filter is refused, and `result` tells the client which part is to blame."""

    def __init__(self, status: int, result: ua.EventFilterResult) -> None:
        self.status, self.result = status, result


class EventFilter:
    def __init__(self, asked: Any, space: Space) -> None:
        if not isinstance(asked, ua.EventFilter):
            wrong = isinstance(asked, ua.DataChangeFilter)
            raise Fault(Status.BadFilterNotAllowed if wrong else Status.BadEventFilterInvalid)
        selects, elements = asked.SelectClauses, asked.WhereClause.Elements
        if not 0 < len(selects) <= limits.SELECT_CLAUSES or len(elements) > limits.WHERE_CLAUSES:
            raise Fault(Status.BadEventFilterInvalid)
        self._space = space
        self._selects: list[tuple[Node, str] | None] = []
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
                values[at] = _OPERATORS[kind][2](*arguments, *[event] * (kind == _Op.OfType))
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

    def _resolve(self, clause: ua.SimpleAttributeOperand) -> tuple[Node, str]:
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
        return kind, path

    def _add_element(self, element: ua.ContentFilterElement, later: range) -> int:
        if element.FilterOperator not in _OPERATORS:
            return int(Status.BadFilterOperatorUnsupported)
        least, most, _ = _OPERATORS[element.FilterOperator]
        if not least <= len(element.FilterOperands or ()) <= most:
            return int(Status.BadFilterOperandCountMismatch)
        try:
            operands = [self._operand(operand, later) for operand in element.FilterOperands]
        except Fault:
            return int(Status.BadFilterOperandInvalid)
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


def _field(event: Event, kind: Node, path: str) -> ua.Variant | None:
    return event.fields.get(path) if kind in event.type.lineage() else None


def _plain(variant: ua.Variant | None) -> Any:
    value = None if variant is None else variant.Value
    return value.Text if isinstance(value, ua.LocalizedText) else value
