"""A reload of more devices than start or stop in one step, and what it leaves and tells."""

import asyncio
import weakref

import yaml

from bridge.app.bridge import Bridge
from bridge.app.config import load_config
from bridge.app.differences import differences
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.model.sample import Quality
from bridge.opcua.values import node_id
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.garbage import no_collections
from tests.modbus.kit import Master
from tests.rig import until

GOOD = 192


def configure(path, port, names, poll):
    """Only `first` has a sensor."""
    devices = {
        name: {"driver": "rs485_distance", "port": str(path.parent / name)} for name in names
    }
    devices["first"] = {"driver": "rs485_distance", "port": port}
    for keys in devices.values():
        keys["poll"] = poll
    sections = {
        "devices": devices,
        "derived": {"sums": {"twice": {"value": f"2 * {names[-1]}.raw"}}},
        "modbus": {"listen": "127.0.0.1:0", "map": {"units": {1: {"devices": {"first": 0}}}}},
    }
    path.write_text(yaml.safe_dump(sections))


async def test_the_store_is_whole_at_every_step_and_the_registers_carry_on(tmp_path):
    path = tmp_path / "bridge.yaml"
    old = [f"old{n}" for n in range(20)]
    new = [f"new{n}" for n in range(20)]
    async with TcpHost(Bus(DistanceSimulator())) as host:
        configure(path, host.port, old, "50ms")
        async with Bridge(path) as bridge:
            plc = Master(*await asyncio.open_connection(*bridge.modbus.endpoint))
            configure(path, host.port, new, "60ms")
            reload = asyncio.create_task(bridge.reload())
            running = set()
            while not reload.done():
                running.add(len(bridge.plant.supervisors))
                assert bridge.store.devices.keys() - {"first", "sums"} in (set(old), set(new))
                assert len(bridge.store.with_inputs(bridge.store.select(["sums.twice"]))) == 2
                await asyncio.sleep(0)
            assert reload.result()
            assert len(running) > 4
            assert bridge.plant.supervisors.keys() == {"first", *new}
            assert len(bridge.plant.lines) == 21
            await until(lambda: bridge.read("first.raw").quality is Quality.GOOD)
            assert await plc.read(2) == [GOOD]
            await plc.close()


async def test_what_a_reload_replaces_is_freed_without_a_collection(tmp_path):
    path = tmp_path / "bridge.yaml"
    async with TcpHost(Bus(DistanceSimulator())) as host:
        configure(path, host.port, ["old"], "50ms")
        async with Bridge(path) as bridge:
            replaced = weakref.WeakSet(
                [
                    *bridge.plant.supervisors.values(),
                    *(supervisor.sensor for supervisor in bridge.plant.supervisors.values()),
                    bridge.plant.lines[bridge.config.devices["old"].line].turns,
                    bridge.store.devices["old"],
                    bridge.store.devices["sums"],
                ]
            )
            configure(path, host.port, ["new"], "60ms")
            with no_collections():
                assert await bridge.reload()
                await until(lambda: not replaced)


async def test_so_is_a_removed_device_whose_nodes_a_client_has_named(tmp_path):
    def keep(*names):
        devices = {n: {"driver": "rs485_distance", "port": str(tmp_path / n)} for n in names}
        opcua = {"listen": "127.0.0.1:0", "security": ["none"]}
        path.write_text(yaml.safe_dump({"devices": devices, "opcua": opcua}))

    path = tmp_path / "bridge.yaml"
    keep("first", "old")
    async with Bridge(path) as bridge:
        assert bridge.servers["opcua"].space.get(node_id("old.raw"))
        removed = weakref.WeakSet([bridge.store.devices["old"]])
        keep("first")
        with no_collections():
            assert await bridge.reload()
            await until(lambda: not removed)


def test_an_entry_that_only_becomes_read_only_is_a_change(tmp_path):
    def load(readonly):
        entry = {"address": 0, "tag": "crane.distance_offset", "type": "int32", "scale": 1000}
        entry["readonly"] = readonly
        sections = {
            "devices": {"crane": {"driver": "dadisick_ds", "port": "tcp://127.0.0.1:2112"}},
            "modbus": {"map": {"units": {1: {"holding_registers": [entry]}}}},
        }
        (tmp_path / "bridge.yaml").write_text(yaml.safe_dump(sections))
        return load_config(tmp_path / "bridge.yaml")

    assert list(differences(load(readonly=False), load(readonly=True))) == ["modbus changed"]
    assert list(differences(load(readonly=True), load(readonly=True))) == []
