"""`read`."""

from typing import Annotated

import typer

from bridge.cli.options import TAGS, AsJson, ConfigPath, Trace, TraceFile
from bridge.cli.output.samples import note_troubles, print_samples
from bridge.cli.output.terminal import progress_bar
from bridge.cli.process.loop import run_loop
from bridge.cli.sensors import reach
from bridge.operations import reading


def read(
    config: ConfigPath,
    patterns: Annotated[list[str], TAGS],
    as_json: AsJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Exits with 1 if one is Bad."""
    access = reach(config, trace, trace_file)
    tags = access.store.select(patterns)
    with progress_bar() as progress:
        samples, troubles = run_loop(reading.read(access, tags, progress))
    print_samples(samples, as_json)
    note_troubles(troubles)
    if not all(sample.quality.usable for sample in samples.values()):
        raise typer.Exit(1)
