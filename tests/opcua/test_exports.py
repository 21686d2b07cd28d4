import json
import re
import socket
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from asyncua import Server

from bridge import load_config
from bridge.model.spec import Kind, TagSpec
from bridge.model.store import TagStore
from bridge.model.types import DataType
from bridge.opcua.config import OpcUaSection
from bridge.opcua.exports.nodeset import nodeset
from bridge.opcua.exports.telegraf import telegraf
from bridge.opcua.space.build import build_space
from bridge.opcua.values import VARIANT_TYPES
from tests.opcua.history_rig import FAMILY
from tests.process import cli, write_config

ROOT = Path(__file__).parents[2]
PEERS = ROOT / "tests" / "peers"
DRIVERS = {
    "crane": "dadisick_ds",
    "laser": "hamar_a15xx",
    "silo": "isys6030",
    "gap": "rs485_distance",
    "colour": "wenglor_p1xf",
}
HASH = f"scrypt.v1.14.8.5.{'00' * 16}.{'00' * 32}"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    devices = {
        name: {"driver": driver, "port": f"tcp://127.0.0.1:{port}"}
        for port, (name, driver) in enumerate(DRIVERS.items(), 9)
    }
    opcua = {"history": {"tags": ["crane.distance"]}}
    return write_config(tmp_path_factory.mktemp("exports"), devices=devices, opcua=opcua)


@pytest.fixture(scope="module")
def store(config):
    return load_config(config).store()


@pytest.fixture(scope="module")
def loaded(config, need):
    """The exported nodes by name, as node-opcua sees them. Any complaint of its breaks the JSON."""
    need("node")
    need("node-opcua", (PEERS / "node_modules" / "node-opcua").is_dir())
    path = config.with_name("nodeset.xml")
    cli("export", "nodeset", config, "-o", path, check=True)
    assert sorted(config.parent.iterdir()) == [config, path]
    done = subprocess.run(["node", PEERS / "load_nodeset.cjs", path], capture_output=True)
    assert not done.stderr
    return json.loads(done.stdout)


def test_the_nodeset_has_the_servers_nodes_and_no_loose_ends(loaded, store):
    served = build_space(store).nodes.values()
    assert {name: node["class"] for name, node in loaded.items()} == {
        node.id.Identifier: node.node_class.name for node in served if node.id.NamespaceIndex == 2
    }
    assert [name for name, node in loaded.items() if node["dangling"] or not node["parents"]] == []
    assert sorted(loaded["crane"]["parents"]) == ["DeviceSet", "Objects", "Server"]
    assert loaded["crane"]["definition"] == "DadisickDsType"
    assert loaded["type:dadisick_ds"]["supertype"] == "DeviceType"
    assert loaded["crane.DeviceHealth"]["type"] == "DeviceHealthEnumeration"
    assert (
        loaded["crane.Manufacturer"]["value"]["text"] == store.device("crane").family.manufacturer
    )


async def test_asyncua_imports_the_nodeset(loaded, config):
    server = Server()
    await server.init()
    devices_model = PEERS / "node_modules/node-opcua-nodesets/nodesets/Opc.Ua.Di.NodeSet2.xml"
    await server.import_xml(devices_model, strict_mode=False)  # it fails on a few of DI's own nodes
    imported = await server.import_xml(config.with_name("nodeset.xml"))
    assert {node.Identifier for node in imported} == set(loaded)
    index = await server.get_namespace_index("urn:sensor-bridge:devices")
    unit = await server.get_node(f"ns={index};s=crane.distance.EngineeringUnits").read_value()
    assert unit.DisplayName.Text == "m"


def test_each_tag_has_its_type_access_unit_range_and_states(loaded, store):
    for tag in store.tags():
        node, spec, recorded = loaded[tag.path], tag.spec, tag.path == "crane.distance"
        assert node["type"] == VARIANT_TYPES[spec.type].name
        assert node["rank"] == (1 if spec.length else -1)
        assert node["description"] == spec.description
        assert (node["access"], node["historizing"]) == (
            1 + 2 * tag.writable + 4 * recorded,
            recorded,
        )
        if spec.unit:
            unit = loaded[f"{tag.path}.EngineeringUnits"]["value"]
            assert unit["displayName"]["text"] == spec.unit.symbol
            assert unit["unitId"].to_bytes(4).lstrip(b"\0").decode() == spec.unit.code
        if spec.range:
            span = loaded[f"{tag.path}.EURange"]["value"]
            assert (span["low"], span["high"]) == spec.range
        if spec.states:
            states = loaded[f"{tag.path}.EnumValues"]["value"]
            assert {int64(s["value"]): s["displayName"]["text"] for s in states} == spec.states


def int64(words):
    high, low = words
    return int.from_bytes((high << 32 | low).to_bytes(8), signed=True)


def test_each_command_has_its_arguments(loaded, store):
    commands = [(d.name, c) for d in store.devices.values() for c in d.commands.values()]
    assert any(command.arguments for _, command in commands)
    for device, command in commands:
        for side, fields in (("Input", command.arguments), ("Output", [command.result])):
            found = loaded.get(f"{device}.{command.name}.{side}Arguments", {"value": []})["value"]
            assert [(a["name"], a["dataType"], a["valueRank"]) for a in found] == [
                (f.name or "result", f"ns=0;i={VARIANT_TYPES[f.type].value}", 1 if f.length else -1)
                for f in filter(None, fields)
            ]


async def test_text_stays_text_and_no_tag_has_a_value():
    store = TagStore()
    spec = TagSpec(DataType.INT16, '<a & "b">\0', name="odd")
    store.add("dut", replace(FAMILY, tags=(spec,)))
    root = ElementTree.fromstring(await nodeset(None, store))
    assert root.find("*[@NodeId='ns=2;s=dut.odd']/{*}Description").text == '<a & "b">\ufffd'
    for tag in store.tags():
        assert root.find(f"*[@NodeId='ns=2;s={tag.path}']").find("{*}Value") is None


def section_of(text):
    [section] = tomllib.loads(text)["inputs"]["opcua_listener"]
    return section


def test_telegraf_subscribes_to_every_measurement(config, store):
    section = section_of(cli("export", "telegraf", config, check=True).stdout)
    assert section["endpoint"] == f"opc.tcp://{socket.gethostname()}:4840"
    assert (section["security_mode"], section["auth_method"]) == ("SignAndEncrypt", "Anonymous")
    assert (section["connect_fail_behavior"], section["timestamp"]) == ("retry", "gather")
    assert [
        (
            f"ns={group['namespace']};{group['identifier_type']}={node['identifier']}",
            f"{group['default_tags']['device']}.{node['name']}",
        )
        for group in section["group"]
        for node in group["nodes"]
    ] == [(f"ns=2;s={t.path}", t.path) for t in store.tags() if t.spec.kind is Kind.MEASUREMENT]


ODD_NAME = 'a"\n${HOME}\\\x7f'
USERS = {
    "boss": {"role": "engineer", "password_hash": HASH},
    ODD_NAME: {"role": "viewer", "password_hash": HASH},
}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"security": ["none"]}, {"security_policy": "None", "certificate": None}),
        (
            {"security": ["none", "sign"]},
            {"security_mode": "Sign", "security_policy": "Basic256Sha256"},
        ),
        ({"listen": "[::1]:4841"}, {"endpoint": "opc.tcp://[::1]:4841"}),
        ({"advertise": "gateway:14840"}, {"endpoint": "opc.tcp://gateway:14840"}),
        ({"users": USERS}, {"auth_method": "Anonymous", "username": None}),
        ({"users": USERS, "anonymous": "none"}, {"auth_method": "UserName", "username": ODD_NAME}),
    ],
)
def test_telegraf_follows_the_configuration(store, keys, expected):
    text = telegraf(OpcUaSection(**keys), store)
    assert {key: section_of(text).get(key) for key in expected} == expected
    assert HASH not in text
    assert "${HOME}" not in text


def test_the_manuals_certificate_for_telegraf_is_accepted(tmp_path, need):
    need("openssl")
    manual = (ROOT / "docs" / "opcua-exports.md").read_text().replace("\\\n", "")
    command = re.search("^openssl .*", manual, re.MULTILINE)[0].split()
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "certs").mkdir()
    done = cli("cert", "trust", "certs", "cert.pem", cwd=tmp_path)
    assert (done.stdout.split()[:2], done.stderr) == (["Trusted", "Telegraf"], "")
    assert "a CA" not in done.stdout
