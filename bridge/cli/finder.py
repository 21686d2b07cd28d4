"""What `scan` does."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from bridge.cli.common import UsageError, note, print_json, print_table, progress_bar, write_output
from bridge.cli.starter import starter
from bridge.cli.tracer import Tracer
from bridge.drivers.registry import Plugin, find_plugin, plugins
from bridge.link.line import Line
from bridge.link.serial_port import list_ports
from bridge.link.tcp import SCHEME
from bridge.model.errors import BridgeError, LinkLost
from bridge.model.text import printable
from bridge.runtime.config import normal_port
from bridge.runtime.sweep import Sweep, opened

Keys: TypeAlias = dict[str, object]
"""A device as the configuration writes it."""


def print_ports(as_json: bool) -> None:
    ports = list_ports()
    if as_json:
        print_json([{"port": name, "description": description} for name, description in ports])
    elif ports:
        print_table(("Port", "Description"), ports)
        note("Look for sensors with: sensor-bridge scan PORT")
    else:
        print(
            "No serial port found. Plug in the adapter, or scan tcp://HOST:PORT or an --interface."
        )


@dataclass
class Search:
    family: Plugin | None
    baud: int | None
    timeout: float
    tracer: Tracer

    async def on_port(self, written: str) -> list[Keys]:
        """The quickest families first. One line speaks one protocol, so the first find ends it."""
        try:
            port = normal_port(written)
        except ValueError as error:
            raise UsageError(str(error)) from None
        families = [self.family] if self.family else plugins().values()
        left = [p for p in families if p.default_profile.baud or port.startswith(SCHEME)]
        for plugin in [p for p in left if p.default_profile.broadcast is not None]:
            if found := await self._look(plugin, port, plugin.default_profile.broadcast):
                return found
            if found is not None:
                left.remove(plugin)
        for plugin in sorted(left, key=lambda p: len(p.default_profile.addresses or ())):
            if found := await self._look(plugin, port):
                return found
        return []

    async def _look(
        self, plugin: Plugin, port: str, broadcast: int | None = None
    ) -> list[Keys] | None:
        profile = plugin.default_profile
        line = Line(port, self.baud or profile.baud or 9600)
        self.tracer.follow(line)
        sweep = Sweep(plugin, line, max(self.timeout, profile.min_timeout))
        try:
            async with opened(line):
                found = await (
                    _with_progress(sweep, plugin.name)
                    if broadcast is None
                    else sweep.by_broadcast(broadcast)
                )
        except LinkLost:  # an Ethernet sensor may hang up on another family's protocol
            return []
        if found is None:
            return None
        extras = {"baud": profile.baud and self.baud, "echo": sweep.echoes}
        return [
            {"driver": plugin.name, "port": port}
            | ({"address": address} if profile.addresses else {})
            | {key: value for key, value in extras.items() if value}
            for address in found
        ]


async def _with_progress(sweep: Sweep, title: str) -> list[int]:
    with progress_bar() as bar:
        task = bar.add_task(title, total=None)
        return await sweep.one_by_one(lambda n, total: bar.update(task, completed=n, total=total))


async def on_interface(interface: str) -> list[Keys]:
    from bridge.drivers.dadisick_ds.discovery import discover

    plugin, sensors = find_plugin("dadisick_ds"), await discover(interface)
    for s in sensors:
        note(
            printable(
                f"{s.name} {s.serial_number} has MAC {s.mac}, address {s.ip_address}/{s.mask}"
            )
        )
    port = plugin.default_profile.tcp_port
    return [{"driver": plugin.name, "port": f"{SCHEME}{s.ip_address}:{port}"} for s in sensors]


def report(found: list[Keys], output: Path | None, as_json: bool) -> None:
    seen: Counter[object] = Counter()
    devices = {}
    for keys in found:
        seen[keys["driver"]] += 1
        name = f"{keys['driver']}_{keys.get('address', seen[keys['driver']])}"
        devices[name if len(found) > 1 else "sensor"] = keys
    if as_json:
        print_json({"devices": devices})
    if not devices:
        raise BridgeError(
            "no sensor answered. Check power and wiring, swap A and B, or try --baud."
        )
    for keys in found:
        note("Found " + ", ".join(f"{key} {value}" for key, value in keys.items()))
    if output or not as_json:
        write_output(starter(devices), output)
