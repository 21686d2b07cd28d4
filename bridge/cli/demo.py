"""What `demo` does: five simulators, and an ordinary bridge on them."""

import shutil
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple

import yaml

from bridge.cli import service
from bridge.cli.app import Bridge
from bridge.cli.common import UsageError
from bridge.cli.config import Config, load_config
from bridge.cli.simulator import make_bus
from bridge.drivers.registry import MAP_FOLDER, find_plugin
from bridge.model.endpoint import ListenError
from bridge.model.errors import StartError
from bridge.sim.hosts import HAS_PTY, Host, PtyHost, TcpHost

DEVICES: dict[str, dict[str, object]] = {
    "crane": {"driver": "dadisick_ds"},
    "silo": {"driver": "isys6030"},
    "tank": {"driver": "rs485_distance", "options": {"range_mm": [200, 2000]}},
    "colour": {"driver": "wenglor_p1xf"},
    "align": {"driver": "hamar_a15xx"},
}

_BANNER = """
Five simulated sensors are running behind the bridge: {devices}.

{addresses}

Things to try:
  Open the status page in a browser.
  In an OPC UA client, connect without security as anonymous. Subscribe to ns=2;s=crane.distance,
    write ns=2;s=silo.range_max, or call laser_off on crane and see the distance go Bad.
  Read the five main measurements:
    mbpoll -1 -0 -p {modbus} -t 3:float -B -r 0 -c 5 127.0.0.1
  List all registers:
    sensor-bridge export markdown {config}

Ctrl-C stops everything.
"""


class Ports(NamedTuple):
    opcua: int
    modbus: int
    web: int


async def run_demo(ports: Ports, tcp: bool) -> None:
    chosen = [port for port in ports if port]
    if len(set(chosen)) < len(chosen):
        raise UsageError("--opcua-port, --modbus-port and --web-port must differ")
    signals = service.Signals()
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sensor-bridge-")))
        hosts = {
            name: await stack.enter_async_context(_host(name, folder, tcp)) for name in DEVICES
        }
        try:
            bridge = await stack.enter_async_context(Bridge(_configure(folder, hosts, ports)))
        except ListenError as error:
            raise StartError(f"{error} In the demo, --{error.section}-port moves it.") from None
        print(_banner(bridge), flush=True)
        await service.serve(bridge, signals)


def _host(name: str, folder: Path, tcp: bool) -> Host:
    plugin = find_plugin(str(DEVICES[name]["driver"]))
    bus = make_bus(plugin, [])
    on_a_pty = HAS_PTY and plugin.default_profile.baud and not tcp
    return PtyHost(bus, folder / name) if on_a_pty else TcpHost(bus)


def _configure(folder: Path, hosts: dict[str, Host], ports: Ports) -> Config:
    content = {
        "version": 1,
        "devices": {name: keys | {"port": hosts[name].port} for name, keys in DEVICES.items()},
        "opcua": {
            "listen": f"127.0.0.1:{ports.opcua}",
            "security": ["none"],
            "anonymous": "engineer",
            "history": {"tags": ["*.distance", "align.vertical"], "keep": "1h", "max_size": "50MB"},
        },
        "modbus": {
            "listen": f"127.0.0.1:{ports.modbus}",
            "writers": ["127.0.0.1"],
            "map": "cell.yaml",
        },
        "web": {"listen": f"127.0.0.1:{ports.web}"},
    }
    shutil.copyfile(MAP_FOLDER / "cell.yaml", folder / "cell.yaml")
    (folder / "bridge.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return load_config(folder / "bridge.yaml")


def _banner(bridge: Bridge) -> str:
    return _BANNER.format(
        devices=", ".join(DEVICES),
        addresses="\n".join(f"  {name:12} {url}" for name, url in bridge.addresses().items()),
        modbus=bridge.modbus and bridge.modbus.endpoint.port,
        config=bridge.config.path,
    )
