"""`run`, `check` and `demo`."""

import logging
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.common import AsJson, ConfigPath, print_json

if TYPE_CHECKING:
    from bridge.cli.config import Config
    from bridge.files.report import Problem

commands = typer.Typer()
log = logging.getLogger(__name__)


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevel = Annotated[Level, typer.Option(case_sensitive=False, help="How much to log.")]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object per line.")]


@commands.command()
def run(config: ConfigPath, log_level: LogLevel = Level.INFO, log_json: LogJson = False) -> None:
    """Read the sensors and serve them, until Ctrl-C or SIGTERM. SIGHUP reloads CONFIG."""
    from bridge.cli import logs, service

    service.exit_quietly_until_started()
    from bridge.cli.config import load_config

    loaded = load_config(config)
    logs.start_logging(log_level, log_json)
    for warning in loaded.warnings:
        log.warning("%s", warning)
    service.run(_run(loaded))


async def _run(config: "Config") -> None:
    from bridge.cli import service
    from bridge.cli.app import Bridge

    signals = service.Signals()
    async with Bridge(config) as bridge:
        for name, address in bridge.addresses().items():
            log.info("%s on %s", name, address)
        log.info("running")
        await service.serve(bridge, signals)


@commands.command()
def check(config: ConfigPath, as_json: AsJson = False) -> None:
    """Report every fault of CONFIG and its map. Opens no port."""
    from bridge.cli.config import load_config
    from bridge.files.report import FileError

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
        typer.echo(warning, err=True)
    servers = [name for name in ("opcua", "modbus", "web") if getattr(loaded, name)]
    devices = ", ".join(loaded.devices)
    print(f"{config} is fine. Devices: {devices}. Servers: {', '.join(servers) or 'none'}.")


def _plain(problems: list["Problem"]) -> list[dict[str, object]]:
    return [problem._asdict() | {"file": str(problem.file)} for problem in problems]
