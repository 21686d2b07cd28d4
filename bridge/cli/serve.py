"""`run`, `demo` and `check`."""

import logging
from contextlib import AsyncExitStack
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.common import AsJson, ConfigPath, Trace, TraceFile, note, print_json
from bridge.model.text import masked

if TYPE_CHECKING:
    from bridge.cli.config import Config
    from bridge.cli.tracer import Tracer
    from bridge.files.report import Problem

commands = typer.Typer()
log = logging.getLogger(__name__)


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevel = Annotated[Level, typer.Option(case_sensitive=False, help="How much to log.")]
Port = Annotated[int, typer.Option(min=0, max=65535, metavar="PORT", help="0 takes a free one.")]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object per line.")]


@commands.command()
def run(
    config: ConfigPath,
    log_level: LogLevel = Level.INFO,
    log_json: LogJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """Read the sensors and serve them, until Ctrl-C or SIGTERM. SIGHUP reloads CONFIG."""
    from bridge.cli import logs, service

    service.exit_quietly_until_started()
    from bridge.cli.config import load_config
    from bridge.cli.tracer import Tracer

    loaded = load_config(config)
    logs.start_logging(log_level, log_json)
    for warning in loaded.warnings:
        log.warning("%s", warning)
    service.run(_run(loaded, Tracer(trace, trace_file)))


async def _run(config: "Config", tracer: "Tracer") -> None:
    from bridge.cli import service
    from bridge.cli.app import Bridge

    signals = service.Signals()
    bridge = Bridge(config)
    tracer.attach(bridge.plant, config.devices.values())
    async with AsyncExitStack() as running:
        if not await signals.unless_stopped(running.enter_async_context(bridge)):
            return
        for name, address in bridge.addresses().items():
            log.info("%s on %s", name, address)
        log.info("running")
        await service.serve(bridge, signals)


@commands.command()
def demo(
    opcua_port: Port = 4840,
    modbus_port: Port = 5020,
    web_port: Port = 8080,
    tcp: Annotated[bool, typer.Option("--tcp", help="Use TCP in place of ptys.")] = False,
    log_level: LogLevel = Level.INFO,
    log_json: LogJson = False,
) -> None:
    """Run five simulated sensors and a bridge on them, on this machine only."""
    from bridge.cli import logs, service

    service.exit_quietly_until_started()
    from bridge.cli.demo import Ports, run_demo

    logs.start_logging(log_level, log_json)
    service.run(run_demo(Ports(opcua_port, modbus_port, web_port), tcp))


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
        note(warning)
    servers = [name for name in ("opcua", "modbus", "web") if getattr(loaded, name)]
    devices = ", ".join(loaded.devices)
    print(f"{config} is fine. Devices: {devices}. Servers: {', '.join(servers) or 'none'}.")


def _plain(problems: list["Problem"]) -> list[dict[str, object]]:
    return [problem._asdict() | {"file": masked(str(problem.file))} for problem in problems]
