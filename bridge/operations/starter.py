"""The commented configuration that `init` and `scan` write."""

import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from bridge.drivers.registry import Plugin, find_plugin, plugins
from bridge.files.fields import format_duration
from bridge.files.reader import parse_yaml
from bridge.files.report import Report
from bridge.model.errors import UsageError
from bridge.runtime.config import plan_devices

_SERVERS = """
# Leave a section out, and that server is off.
opcua:
  listen: 0.0.0.0:4840
  security: [sign_and_encrypt]    # add none to allow clients without a certificate
  anonymous: viewer               # none, viewer, operator or engineer
  # users:
  #   scada: {role: operator, password_hash: "..."}   # from `sensor-bridge password`

web:
  listen: 127.0.0.1:8080          # the status page
"""
_MODBUS = """
modbus:
  listen: 0.0.0.0:5020            # the usual port, 502, needs privileges on Linux
  writers: []                     # addresses or networks that may write
  map:                            # each device's standard map; or name a file
    units:
"""


def starter_for(plugin: Plugin, port: str | None, address: int | None, file: Path) -> str:
    """For one sensor, with the usual port and address unless they are given."""
    profile = plugin.default_profile
    serial = "COM3" if sys.platform == "win32" else "/dev/ttyUSB0"
    usual = serial if profile.baud else f"tcp://127.0.0.1:{profile.tcp_port}"
    keys: dict[str, object] = {"driver": plugin.name, "port": port or usual}
    if profile.addresses or address is not None:
        keys["address"] = profile.address if address is None else address
    text = starter({"sensor": keys})
    report = Report()
    if root := parse_yaml(text.encode(errors="replace"), file, report):
        plan_devices(root["devices"])
    if report.errors:
        raise UsageError("; ".join(problem.message for problem in report.errors))
    return text


def starter(devices: Mapping[str, Mapping[str, object]]) -> str:
    lines = [
        "# After an edit, run `sensor-bridge check` on this file.",
        "version: 1",
        "",
        "devices:",
    ]
    for name, keys in devices.items():
        lines += _device(name, keys)
    return "\n".join(lines) + "\n" + _SERVERS + _modbus(devices)


def _device(name: str, keys: Mapping[str, object]) -> list[str]:
    profile = find_plugin(str(keys["driver"])).default_profile
    lines = [f"  {name}:", *(f"    {key}: {_scalar(value)}" for key, value in keys.items())]
    lines[1] += f"    # one of {', '.join(plugins())}"
    hints = {
        "baud": profile.baud and f"{profile.baud}",
        "echo": profile.baud and "true    # for a two-wire adapter that hears its own bytes",
        "poll": f"{format_duration(profile.poll)}    # how often the measurements are read",
        "timeout": format_duration(profile.timeout),
    }
    return lines + [f"    # {k}: {hint}" for k, hint in hints.items() if hint and k not in keys]


def _modbus(devices: Mapping[str, Mapping[str, object]]) -> str:
    families = {name: find_plugin(str(keys["driver"])).family() for name, keys in devices.items()}
    mapped = (name for name, family in families.items() if family.standard_map)
    units = [f"      {unit}: {{devices: {{{name}: 0}}}}\n" for unit, name in enumerate(mapped, 1)]
    return _MODBUS + "".join(units) if units else ""


def _scalar(value: object) -> str:
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z/][\w/:.-]*\w", value)
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
