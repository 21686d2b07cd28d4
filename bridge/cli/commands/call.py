"""`call`."""

from typing import Annotated

import typer

from bridge.cli.options import AsJson, ConfigPath, Trace, TraceFile, Yes
from bridge.cli.output.terminal import confirm, print_json
from bridge.cli.process.loop import run_loop
from bridge.cli.sensors import reach
from bridge.operations.changing import PlannedCall


def call(
    config: ConfigPath,
    command: Annotated[str, typer.Argument(metavar="COMMAND", help="Such as crane.laser_off.")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="[ARG...]")] = None,
    yes: Yes = False,
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """A disruptive one asks first."""
    access = reach(config, trace, trace_file)
    asked = PlannedCall.check(access.store, command, arguments or [])
    if asked.command.disruptive:
        confirm(f"{command}: {asked.command.description} This can disturb the machine. Go on?", yes)
    result = run_loop(asked.send(access))
    if as_json:
        print_json({"command": command, "result": result})
    elif asked.command.result:
        print(f"{command}: done. {asked.command.result.description}: {result}")
    else:
        print(f"{command}: done")
