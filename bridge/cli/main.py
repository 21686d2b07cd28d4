"""The entry point: gathers the commands, and turns errors into messages and exit codes."""

import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bridge import __version__
from bridge.cli import backup, dadisick, export, scan, security, sensors, serve, setup, simulate
from bridge.cli.common import UsageError
from bridge.files.report import FileError
from bridge.model.errors import BridgeError
from bridge.model.store import UnknownName
from bridge.model.text import masked


def _without_passwords(message: str) -> str:
    """Any argument may be a URL with a password, and any message may quote it."""
    lines = message.split("\n")
    for argument in sys.argv[1:]:
        lines = [masked(line, argument) for line in lines]
    return "\n".join(lines)


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            # The parser's own errors, whose class differs between its versions.
            if isinstance(message := getattr(error, "message", None), str):
                vars(error)["message"] = _without_passwords(message)
            raise


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (serve, setup, scan, sensors, backup, export, security, simulate, dadisick):
    app.add_typer(module.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sensor-bridge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Industrial sensors in, OPC UA and Modbus TCP out. Start with `sensor-bridge demo`."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # µ and ° on a plain ASCII console
    try:
        app(prog_name="sensor-bridge")
    except BridgeError as error:
        message = _without_passwords(str(error))
        print(message if isinstance(error, FileError) else f"error: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, FileError | UsageError | UnknownName) else 1)
