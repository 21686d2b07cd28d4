"""`run`."""

import logging
from pathlib import Path

from bridge.app.bridge import Bridge
from bridge.app.config import load_config
from bridge.cli.options import ConfigPath, LogJson, LogLevel, Trace, TraceFile
from bridge.cli.output.tracer import Tracer
from bridge.cli.process.garbage import only_young_collections
from bridge.cli.process.logs import Level, start_logging
from bridge.cli.process.loop import run_loop
from bridge.cli.process.service import serve
from bridge.cli.process.signals import Signals

log = logging.getLogger(__name__)


def run(
    config: ConfigPath,
    log_level: LogLevel = Level.INFO,
    log_json: LogJson = False,
    trace: Trace = False,
    trace_file: TraceFile = None,
) -> None:
    """SIGHUP reloads CONFIG."""
    run_loop(_run(_load(config, log_level, log_json), Tracer(trace, trace_file)))


def _load(path: Path, log_level: Level, log_json: bool) -> Bridge:
    """Only the bridge may hold the configuration, or it would outlive each reload."""
    with only_young_collections():
        config = load_config(path)
    start_logging(log_level, log_json)
    for warning in config.warnings:
        log.warning("%s", warning)
    return Bridge(config)


async def _run(bridge: Bridge, tracer: Tracer) -> None:
    signals = Signals()
    tracer.attach(bridge.plant, bridge.config.devices.values())
    await serve(bridge, signals, _announce)


def _announce(bridge: Bridge) -> None:
    for name, address in bridge.addresses().items():
        log.info("%s on %s", name, address)
    log.info("running")
