"""A second bridge waits for the ports of the first, and its ServiceLevel says when it has them."""

import signal
from contextlib import AsyncExitStack

from asyncua import ua

from benchmarks.ports import free_port
from bridge.drivers.registry import find_plugin
from bridge.operations.simulation import make_bus
from bridge.sim.hosts import PtyHost, TcpHost
from tests.process import started, write_config
from tests.rig import until

DRIVERS = {"crane": "dadisick_ds", "silo": "isys6030"}


async def test_a_standby_takes_over_when_the_first_bridge_dies(tmp_path, peer):
    async with AsyncExitStack() as stack:
        crane, silo = (make_bus(find_plugin(driver), []) for driver in DRIVERS.values())
        hosts = {"crane": TcpHost(crane), "silo": PtyHost(silo, tmp_path / "silo")}
        for host in hosts.values():
            await stack.enter_async_context(host)
        devices = {name: {"driver": DRIVERS[name], "port": hosts[name].port} for name in hosts}

        async def start(name, **servers):
            folder = tmp_path / name
            folder.mkdir()
            config = write_config(folder, devices=devices, **servers)
            return await stack.enter_async_context(started(folder, "run", config))

        first = await start("first", web={"listen": f"127.0.0.1:{free_port()}"})
        await first.says("is connected", times=2)
        listen = f"127.0.0.1:{free_port()}"
        second = await start("second", opcua={"listen": listen, "security": ["none"]})
        await second.says("probably a running bridge", times=2)
        client = await stack.enter_async_context(peer.connect(f"opc.tcp://{listen}"))
        levels = await client.subscribe(ua.ObjectIds.Server_ServiceLevel)
        await until(lambda: levels)
        assert [level["value"] for level in levels] == [1]
        assert (await client.read("crane.distance"))["status"] == "BadNoCommunication"
        first.popen.send_signal(signal.SIGKILL)
        await until(lambda: levels[-1]["value"] == 255)
        assert [level["value"] for level in levels[:2]] == [1, 101]
        for name in DRIVERS:
            assert await client.value(f"{name}.distance") > 0
