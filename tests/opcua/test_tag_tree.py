"""An import that starts at `Tags` finds each variable once, and released paths still lead there."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest_asyncio
from asyncua import Client, ua

from bridge.drivers.registry import find_plugin
from bridge.model.spec import Family, TagSpec
from bridge.model.types import DataType
from bridge.opcua.exports.nodeset import nodeset
from tests.opcua.bench import ON_THE_MODULES_LOOP
from tests.opcua.browsing import variables, walk
from tests.peers.node_client import node

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds
TOP = node("tags:")
PINNED = Path(__file__).parent / "pinned" / "space-0.1.0.txt"
DRIVERS = {
    "crane": "dadisick_ds",
    "align": "hamar_a15xx",
    "silo": "isys6030",
    "tank": "rs485_distance",
    "colour": "wenglor_p1xf",
}


@pytest_asyncio.fixture(loop_scope="module")
async def plant(bench):
    for name, driver in DRIVERS.items():
        bench.store.add(name, find_plugin(driver).family())
    await bench.reload()
    return bench


async def test_each_variable_of_each_device_appears_once(plant, client):
    found = await variables(client, TOP)
    counts = Counter(target for _, target in found)
    assert set(counts.values()) == {1}
    elsewhere = {target for _, target in await variables(client, "ns=3;i=5001")}
    left_out = {target.rpartition(".")[2] for target in elsewhere - set(counts) if ";s=" in target}
    assert left_out == {"NodeVersion", "InputArguments", "OutputArguments"}
    paths = {".".join(path): target for path, target in found}
    assert len({path.lower() for path in paths}) == len(found)
    for name in (*(tag.path for tag in plant.store.tags()), "silo.set_address.trigger"):
        assert paths[name] == node(name)
    assert paths["crane.Nameplate.Model"] == node("crane.Model")
    assert paths["crane.Alarms.LinkLost.ActiveState.Id"] == node("crane.LinkLost.ActiveState.Id")


async def test_asyncua_finds_the_same_by_name(bench, client):
    async def below(parent):
        for child in await parent.get_children():
            yield child.nodeid.to_string()
            async for found in below(child):
                yield found

    async with Client(bench.url) as other:
        found = [one async for one in below(await other.nodes.objects.get_child("2:Tags"))]
    assert sorted(found) == sorted(one["nodeId"] for _, one in await walk(client, TOP))
    assert len(set(found)) == len(found) > 100


async def test_open62541_finds_each_tag_once(bench, open62541):
    async def below(name):
        for child in (await client.browse(name)).values():
            yield child["nodeId"]
            if child["nodeId"].startswith(TOP):
                async for found in below(child["nodeId"]):
                    yield found

    async with open62541.connect(bench.url) as client:
        counts = Counter([one async for one in below(TOP)])
    assert set(counts.values()) == {1}
    assert set(counts) > {node(tag.path) for tag in bench.store.tags()}


async def test_a_tag_with_the_name_of_a_group_brings_its_members_once(bench, client):
    tags = tuple(TagSpec(DataType.BOOL, "A tag", name=name) for name in ("pin.delay", "pin"))
    bench.store.add("odd", Family("test_odd", "Acme", "O1", "Odd names", tags=tags))
    await bench.reload()
    found = await variables(client, "tags:odd")
    assert [one for one in found if one[0][0] == "pin"] == [
        (("pin",), node("odd.pin")),
        (("pin", "delay"), node("odd.pin.delay")),
    ]


async def test_the_tree_follows_reloads_and_leaves_nothing_behind(bench, client):
    before = await variables(client, TOP)
    nodes = set(bench.server.space.nodes)
    bench.add("other")
    await bench.reload()
    assert (("other", "level"), node("other.level")) in await variables(client, TOP)
    del bench.store.devices["other"]
    await bench.reload()
    assert await variables(client, TOP) == before
    assert set(bench.server.space.nodes) == nodes


async def test_a_device_called_tags_keeps_its_path(bench, client):
    bench.add("Tags")
    await bench.reload()
    objects = await client.browse(Ids.ObjectsFolder)
    assert (objects["2:Tags"]["nodeId"], objects["2:Tags (all)"]["nodeId"]) == (node("Tags"), TOP)
    del bench.store.devices["Tags"]
    await bench.reload()
    assert (await client.browse(Ids.ObjectsFolder))["2:Tags"]["nodeId"] == TOP


async def test_the_nodeset_has_the_tree(bench, client):
    root = ElementTree.fromstring(await nodeset(None, bench.store))
    for folder in (TOP, node("tags:gauge"), node("tags:gauge.pin1")):
        references = root.iterfind(f"*[@NodeId='{folder}']//{{*}}Reference[@ReferenceType='i=35']")
        exported = [one.text for one in references if one.get("IsForward") != "false"]
        served = await client.browse(folder, Ids.Organizes)
        assert exported == [one["nodeId"] for one in served.values()] != []


def released_steps():
    """(node, reference type, namespace, browse name, target). Every path is made of these."""
    for line in PINNED.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            start, kind, *entries = line.split()
            for entry in entries:
                full, _, target = entry.partition(">")
                index, _, name = full.rpartition(":")
                yield start, getattr(Ids, kind), int(index or 2), name, target or f"{start}.{name}"


async def test_every_node_id_and_browse_path_of_the_release_still_works(plant, client):
    steps = list(released_steps())
    assert len(steps) > 3000
    paths = [
        {
            "startingNode": node(start),
            "relativePath": {
                "elements": [
                    {
                        "referenceTypeId": node(kind),
                        "targetName": {"namespaceIndex": index, "name": name},
                    }
                ]
            },
        }
        for start, kind, index, name, _ in steps
    ]
    answer = await client.request("TranslateBrowsePathsToNodeIds", browsePaths=paths)
    broken = [
        step
        for step, result in zip(steps, answer["results"], strict=True)
        if [one["targetId"].removeprefix("ns=0;") for one in result["targets"]] != [node(step[-1])]
    ]
    assert broken == []
