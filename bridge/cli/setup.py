"""`init` and `schema`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.common import (
    DriverName,
    Force,
    Output,
    UsageError,
    family_named,
    note,
    refuse_to_overwrite,
    refuse_to_replace_yaml,
    write_output,
)

commands = typer.Typer()


@commands.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE")] = Path("bridge.yaml"),
    driver: DriverName = "rs485_distance",
    port: Annotated[str | None, typer.Option(help="A serial port, or tcp://host:port.")] = None,
    address: Annotated[int | None, typer.Option(help="The sensor's address on its line.")] = None,
    force: Force = False,
) -> None:
    """Write a commented configuration to start from."""
    from bridge.cli.starter import starter
    from bridge.files.reader import parse_yaml
    from bridge.files.report import Report
    from bridge.runtime.config import plan_devices

    plugin = family_named(driver)
    profile = plugin.default_profile
    serial = "COM3" if sys.platform == "win32" else "/dev/ttyUSB0"
    usual = serial if profile.baud else f"tcp://127.0.0.1:{profile.tcp_port}"
    keys: dict[str, object] = {"driver": plugin.name, "port": port or usual}
    if profile.addresses or address is not None:
        keys["address"] = profile.address if address is None else address
    text, report = starter({"sensor": keys}), Report()
    if root := parse_yaml(text.encode(errors="replace"), file, report):
        plan_devices(root["devices"])
    if report.errors:
        raise UsageError("; ".join(problem.message for problem in report.errors))
    refuse_to_overwrite(file, force)
    write_output(text, file)
    note(f"Wrote {file}. Put in your sensor's port, then: sensor-bridge run {file}")


@commands.command()
def schema(output: Output = None) -> None:
    """Print the JSON Schema of the configuration, for editors."""
    from bridge.cli.schema import config_schema

    refuse_to_replace_yaml(output)
    write_output(json.dumps(config_schema(), indent=2) + "\n", output)
