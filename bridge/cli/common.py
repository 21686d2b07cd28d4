"""Arguments and output that the commands share.

Command modules import the heavy parts inside their functions, so that help appears at once.
"""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.model.errors import BridgeError
from bridge.model.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress
    from rich.table import Table

    from bridge.drivers.registry import Plugin

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
DriverName = Annotated[str, typer.Option(metavar="FAMILY", help="Such as isys6030.")]
Trace = Annotated[bool, typer.Option("--trace", help="Show each frame on standard error.")]
TraceFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save the frames, for `replay`.")
]


class UsageError(BridgeError):
    """The command line is wrong. Like a wrong file, it exits with 2."""


def duration(text: str, option: str) -> float:
    from bridge.files.fields import parse_duration

    try:
        return parse_duration(text)
    except ValueError as error:
        raise UsageError(f"{option}: {error}") from None


def family_named(name: str) -> "Plugin":
    from bridge.drivers.registry import UnknownFamily, find_plugin

    try:
        return find_plugin(name)
    except UnknownFamily as error:
        raise UsageError(str(error)) from None


def note(text: object) -> None:
    """Anything that is not the command's result goes to standard error."""
    typer.echo(text, err=True)


def progress_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def make_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, overflow="fold", no_wrap=index == 0)
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    return table


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console

    console = Console()
    if not console.is_terminal:
        console.width = 1000  # one row stays one line, for grep
    with console.capture() as captured:
        console.print(make_table(headings, rows))
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def confirm(question: str, yes: bool) -> None:
    try:
        if yes or typer.confirm(question, err=True):
            return
    except typer.Abort:
        typer.echo(err=True)
    raise BridgeError("nothing was sent; answer y, or add --yes")


def refuse_to_overwrite(path: Path | None, force: bool) -> None:
    if path and os.path.lexists(path) and not force:
        raise UsageError(f"{path} exists; name another file, or add --force")


def refuse_to_replace_yaml(path: Path | None) -> None:
    """Generated files are replaced freely. A YAML file is a configuration, a map or a backup."""
    if path and path.suffix.lower() in (".yaml", ".yml") and os.path.lexists(path):
        raise UsageError(f"{path} is a YAML file, and would be lost; name another file")


def write_output(text: str, path: Path | None) -> None:
    """UTF-8 to standard output, or to a file that is replaced whole or not at all."""
    if path is None:
        typer.echo(text.encode(), nl=False)
        return
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(text.encode())
        else:
            _replace(path.resolve(), text.encode())
    except OSError as error:
        raise BridgeError(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
