"""How a driver declares its tags, and which method reads or writes each."""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol, TypeAlias, TypeVar, get_type_hints

from bridge.model.field import Field
from bridge.model.sample import Quality, Sample, Value
from bridge.model.spec import CommandSpec, Kind, Role, TagSpec

Values: TypeAlias = Mapping[TagSpec, Value | Quality | Sample]
"""For each tag a Good value, a Bad quality, or a sample made by `Driver.sample`."""

DriverMethod = TypeVar("DriverMethod", bound=Callable[..., Awaitable[Any]])
MARKS = "_bridge_marks"


@dataclass(eq=False)
class Measurement(TagSpec):
    """Polled at the device's `poll`, along with every tag that the same method reads."""


@dataclass(eq=False)
class Setting(TagSpec):
    _: KW_ONLY
    kind: Kind = Kind.SETTING


@dataclass(eq=False)
class Identity(TagSpec):
    """When it changes, the sensor counts as swapped and is set up again."""

    _: KW_ONLY
    kind: Kind = Kind.IDENTITY


@dataclass(eq=False)
class Diagnostic(TagSpec):
    _: KW_ONLY
    kind: Kind = Kind.DIAGNOSTIC


class TableRow(Protocol):
    """A row of a driver's table: whatever the driver needs, and the tags that it stands for."""

    @property
    def tags(self) -> Sequence[TagSpec]: ...


@dataclass(frozen=True, eq=False)
class Reads:
    tags: tuple[TagSpec, ...]
    arguments: tuple[object, ...]
    every: float | None


@dataclass(frozen=True, eq=False)
class Writes:
    tag: TagSpec
    arguments: tuple[object, ...]


def _marking(
    marks: Iterable[Reads | Writes | CommandSpec],
) -> Callable[[DriverMethod], DriverMethod]:
    def mark(method: DriverMethod) -> DriverMethod:
        setattr(method, MARKS, (*getattr(method, MARKS, ()), *marks))
        return method

    return mark


def reads(*tags: TagSpec, every: float | None = None) -> Callable[[DriverMethod], DriverMethod]:
    """Marks `async def method(self) -> Values`, which returns all of `tags`.

    Without a measurement among them it runs in the gaps, `every` so many seconds: by default 2
    for diagnostics, 10 for settings and 30 for identity. It should then need one exchange only.
    """
    return _marking([Reads(tags, (), every)])


def reads_each(
    rows: Iterable[TableRow], every: float | None = None
) -> Callable[[DriverMethod], DriverMethod]:
    """Like `reads`, once per row of a table: `async def method(self, row) -> Values`."""
    return _marking([Reads(tuple(row.tags), (row,), every) for row in rows])


def writes(tag: TagSpec) -> Callable[[DriverMethod], DriverMethod]:
    """Marks `async def method(self, value) -> None`. The runtime reads the tag back."""
    return _marking([Writes(tag, ())])


def writes_each(rows: Iterable[TableRow]) -> Callable[[DriverMethod], DriverMethod]:
    """Like `writes`, for each setting in a table: `async def method(self, row, tag, value)`."""
    pairs = [(row, tag) for row in rows for tag in row.tags if tag.kind is Kind.SETTING]
    return _marking([Writes(tag, (row, tag)) for row, tag in pairs])


def command(role: Role = Role.OPERATOR) -> Callable[[DriverMethod], DriverMethod]:
    """Marks a command. Its docstring's first paragraph describes it to users.

    Annotate each argument, and the result if it has one, as `Annotated[int, Field(...)]`.
    """
    return lambda method: _marking([_describe(method, role)])(method)


def _describe(method: Callable[..., object], role: Role) -> CommandSpec:
    hints = get_type_hints(method, include_extras=True)
    returned = hints.pop("return", type(None))
    return CommandSpec(
        name=method.__name__,
        description=" ".join((inspect.getdoc(method) or "").split("\n\n")[0].split()),
        arguments=tuple(_field(method, name, hint) for name, hint in hints.items()),
        result=None if returned is type(None) else _field(method, "result", returned),
        role=role,
    )


def _field(method: Callable[..., object], name: str, hint: object) -> Field:
    for extra in getattr(hint, "__metadata__", ()):
        if isinstance(extra, Field):
            return replace(extra, name=name)
    raise TypeError(f"{method.__qualname__}: annotate {name} as Annotated[..., Field(...)]")
