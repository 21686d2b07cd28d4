"""`replay`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.options import (
    AsJson,
)
from bridge.cli.output.samples import (
    clock_time,
    line,
)
from bridge.cli.process.loop import run_loop
from bridge.model.text import printable
from bridge.runtime import replay as traces


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trace from --trace-file.")],
    as_json: AsJson = False,
) -> None:
    """It shows what they make of each reply."""
    run_loop(_print_steps(file, as_json))


async def _print_steps(path: Path, as_json: bool) -> None:
    async for step in traces.replay(path):
        for tag, sample in step.samples:
            print(line(tag, sample, as_json))
        if not step.samples:
            print(_outcome(step, as_json))


def _outcome(step: traces.Step, as_json: bool) -> str:
    time, action, path, values = step.note
    if as_json:
        row = {action: path, "values": values, "result": step.result, "error": step.error or None}
        return json.dumps(row | {"cut_off": True} if step.cut_off else row)
    what = " ".join(map(str, (action, path, *values)))
    outcome = step.error or ("done" if step.result is None else step.result)
    if step.cut_off:
        outcome = "the trace of this line ends here"
    return printable(f"{clock_time(time)}  {what}: {outcome}")
