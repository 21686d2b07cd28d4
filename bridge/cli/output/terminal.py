"""Remarks, questions, tables and progress bars."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from bridge.model.errors import BridgeError
from bridge.model.text import printable


def note(text: object) -> None:
    """Anything that is not the command's result goes to standard error."""
    typer.echo(text, err=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Gives the callback that an operation tells its progress. Only a terminal shows it."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", visible=False)

        def show(title: str, done: int, total: int) -> None:
            bar.update(task, description=title, completed=done, total=total, visible=True)

        yield show


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def make_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, overflow="fold", no_wrap=index == 0)
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    return table


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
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
