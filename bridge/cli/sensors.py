"""`tags`, `read`, `write`, `call`, `watch` and `replay`: the options of each."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.common import AsJson, ConfigPath, Trace, TraceFile, Yes, duration

commands = typer.Typer()

# Lets a value such as -100 through, which would otherwise be taken for an option.
_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
_TAGS = typer.Argument(metavar="TAG...", help="Tags, devices, or patterns such as 'silo.range_*'.")


@commands.command()
def tags(
    config: ConfigPath,
    patterns: Annotated[list[str] | None, _TAGS] = None,
    offline: Annotated[bool, typer.Option("--offline", help="Open no port.")] = False,
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """List tags and commands, with the values that the sensors hold."""
    from bridge.cli import actions, service
    from bridge.cli.direct import Direct

    service.run(
        actions.list_tags(Direct(config, trace, trace_file), patterns or ["*"], offline, as_json)
    )


@commands.command()
def read(
    config: ConfigPath,
    patterns: Annotated[list[str], _TAGS],
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Read tags from the sensors. Exits with 1 if one is Bad."""
    from bridge.cli import actions, service
    from bridge.cli.direct import Direct

    service.run(actions.read(Direct(config, trace, trace_file), patterns, as_json))


@commands.command(context_settings=_NEGATIVE_NUMBERS)
def write(
    config: ConfigPath,
    tag: Annotated[str, typer.Argument(metavar="TAG", help="Such as silo.range_max.")],
    value: Annotated[str, typer.Argument(metavar="VALUE", help="A number, a state, or '[1, 2]'.")],
    yes: Yes = False,
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Write a setting, and show what the sensor reads back."""
    from bridge.cli import actions
    from bridge.cli.direct import Direct

    actions.write(Direct(config, trace, trace_file), tag, value, yes, as_json)


@commands.command(context_settings=_NEGATIVE_NUMBERS)
def call(
    config: ConfigPath,
    command: Annotated[str, typer.Argument(metavar="COMMAND", help="Such as crane.laser_off.")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="[ARG...]")] = None,
    yes: Yes = False,
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Run a sensor's command. A disruptive one asks first."""
    from bridge.cli import actions
    from bridge.cli.direct import Direct

    actions.call(Direct(config, trace, trace_file), command, arguments or [], yes, as_json)


@commands.command()
def watch(
    config: ConfigPath,
    patterns: Annotated[list[str] | None, _TAGS] = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Stop after, say, 10s.")
    ] = None,
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Show the measurements, or the given tags, live until Ctrl-C."""
    from bridge.cli import service
    from bridge.cli.direct import Direct
    from bridge.cli.watch import watch_tags

    seconds = duration(length, "--for") if length else None
    direct = Direct(config, trace, trace_file)
    service.run(watch_tags(direct, patterns or [], seconds, as_json, in_place=not trace))


@commands.command()
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trace from --trace-file.")],
    as_json: AsJson = False,
) -> None:
    """Run a saved trace through the drivers, and show what they make of it."""
    from bridge.cli import actions, service

    service.run(actions.print_replay(file, as_json))
