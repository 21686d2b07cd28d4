"""A part of a file that remembers where it stands."""

from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bridge.files.report import Problem, Report
from bridge.model.text import masked, suggest

M = TypeVar("M", bound=BaseModel)

_PLAIN_WORDS = {
    "missing": "this key is required",
    "model_type": "expected keys and values, indented below it",
    "dict_type": "expected keys and values, indented below it",
    "list_type": "expected a list, such as [a, b]",
    "tuple_type": "expected a list, such as [a, b]",
    "string_type": "expected text; put it in quotes",
    "path_type": "expected the name of a file or folder",
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
    "int_from_float": "expected a whole number",
    "int_type": "expected a whole number",
    "float_type": "expected a number",
}


@dataclass(frozen=True, slots=True)
class Node:
    """`value` is plain data: dicts with text keys, lists and scalars. A missing node has None."""

    report: Report
    file: Path
    line: int | None
    key: str
    value: Any = None
    children: dict[str | int, "Node"] = field(default_factory=dict)
    start: tuple[int, int] | None = None
    """The line and column of a text's first character, if it stands on one line as it is."""

    def __getitem__(self, key: str | int) -> "Node":
        """The child at a key or list index. A missing one points at this node's line."""
        if key in self.children:
            return self.children[key]
        # Where a list is expected, one text may stand for a list of one.
        value = self.value if key == 0 and isinstance(self.value, str) else None
        return Node(self.report, self.file, self.line, child_key(self.key, key), value)

    def __contains__(self, key: str) -> bool:
        return key in self.children

    def error(self, message: str, column: int | None = None) -> None:
        """`column` points into this node's text, from 1."""
        self._report(message, warning=False, column=column)

    def warn(self, message: str) -> None:
        self._report(message, warning=True)

    def _report(self, message: str, warning: bool, column: int | None = None) -> None:
        for text in _texts(self.value) if ":" in message else ():
            message = masked(message, text)
        problem = Problem(self.file, self.line, masked(self.key), masked(message), warning)
        if column and self.start:
            problem = problem._replace(line=self.start[0], column=self.start[1] + column - 1)
        elif column:
            problem = problem._replace(message=f"at column {column} of the text: {problem.message}")
        self.report.add(problem)

    def error_here(self, message: str) -> None:
        """Like `error`, with the column at which the value begins, if that is known."""
        self.error(message, 1 if self.start else None)

    def parse(self, model: type[M], columns: bool = False) -> M | None:
        """Validate against a model. On failure, report every fault and return None."""
        try:
            return self._validate(model)
        except ValidationError as failure:
            for error in failure.errors():
                node = self._at(error["loc"])
                points_at_value = columns and error["type"] != "extra_forbidden"
                (node.error_here if points_at_value else node.error)(_explain(model, error))
            return None

    def faulty_keys(self, model: type[BaseModel]) -> set[str | int]:
        """The keys of this mapping for which `parse` reports a fault."""
        try:
            self._validate(model)
        except ValidationError as failure:
            return {key for error in failure.errors() for key in error["loc"][:1]}
        return set()

    def _validate(self, model: type[M]) -> M:
        data = {} if self.value is None else self.value
        return model.model_validate(data, context={"folder": self.file.parent})

    def _at(self, location: tuple[str | int, ...]) -> "Node":
        node = self
        for part in location:
            if part != "[key]":
                node = node[part]
        return node


def _texts(value: object) -> list[str]:
    """What a message may quote of a value: the value, or the first things in it."""
    if isinstance(value, dict | list):
        inside = value.values() if isinstance(value, dict) else value
        return [one for one in islice(inside, 4) if isinstance(one, str)]
    return [value] if isinstance(value, str) else []


def child_key(parent: str, key: str | int) -> str:
    if isinstance(key, int):
        return f"{parent}[{key}]"
    return f"{parent}.{key}" if parent else key


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        return _PLAIN_WORDS.get(error["type"], message)
    *parents, key = error["loc"]
    if str(key).isdigit() and error["input"] is None:
        return f"unknown key; is ',{key}' the end of a number with a decimal comma? Write a point"
    return "unknown key" + suggest(str(key), _keys_at(model, parents))


def _keys_at(annotation: Any, location: list[str | int]) -> list[str]:
    """The keys of the model that stands at `location` below a type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {info.alias or name: info for name, info in annotation.model_fields.items()}
        if not location:
            return list(fields)
        info = fields.get(str(location[0]))
        return _keys_at(info.annotation, location[1:]) if info else []
    below = location[1:] if get_origin(annotation) in (dict, list, tuple) else location
    return [key for inner in get_args(annotation) for key in _keys_at(inner, below)]
