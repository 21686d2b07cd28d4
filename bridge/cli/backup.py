"""`backup` and `restore`: the options of each."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.common import (
    AsJson,
    ConfigPath,
    Force,
    Output,
    Trace,
    TraceFile,
    Yes,
    refuse_to_overwrite,
    write_output,
)

commands = typer.Typer()

DeviceName = Annotated[str, typer.Argument(metavar="DEVICE", help="Its name in CONFIG.")]


@commands.command()
def backup(
    config: ConfigPath,
    device: DeviceName,
    output: Output = None,
    force: Force = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Save a sensor's settings as YAML."""
    from bridge.cli import service, transfer
    from bridge.cli.direct import Direct

    refuse_to_overwrite(output, force)  # it may be all that is left of a broken sensor
    write_output(service.run(transfer.back_up(Direct(config, trace, trace_file), device)), output)


@commands.command()
def restore(
    config: ConfigPath,
    device: DeviceName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from `backup`.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the differences.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Show where a sensor differs from a backup, and write only that."""
    from bridge.cli.direct import Direct
    from bridge.cli.transfer import Restore

    Restore(Direct(config, trace, trace_file), device, file).run(dry_run, yes, as_json)
