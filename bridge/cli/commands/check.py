"""`check`."""

import typer

from bridge.app.config import load_config
from bridge.cli.options import AsJson, ConfigPath
from bridge.cli.output.terminal import note, print_json
from bridge.files.report import FileError, Problem
from bridge.model.text import masked


def check(config: ConfigPath, as_json: AsJson = False) -> None:
    """Opens no port."""
    try:
        loaded = load_config(config)
    except FileError as error:
        if not as_json:
            raise
        print_json({"ok": False, "problems": _plain(error.problems)})
        raise typer.Exit(2) from None
    if as_json:
        print_json({"ok": True, "problems": _plain(loaded.warnings)})
        return
    for warning in loaded.warnings:
        note(warning)
    servers = ", ".join(loaded.servers) or "none"
    devices = ", ".join(loaded.devices)
    print(f"{config} is fine. Devices: {devices}. Servers: {servers}.")


def _plain(problems: list[Problem]) -> list[dict[str, object]]:
    return [problem._asdict() | {"file": masked(str(problem.file))} for problem in problems]
