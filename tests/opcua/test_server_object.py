"""What the Server object says about the server is true."""

from datetime import datetime
from xml.etree import ElementTree

import pytest
from asyncua import Client, ua

from bridge import __version__
from tests.opcua.bench import ON_THE_MODULES_LOOP, Manual, refused
from tests.opcua.browsing import variables
from tests.opcua.raw import raw
from tests.peers.node_client import HERE, PeerError
from tests.rig import eventually

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds
SUMMARY = Ids.Server_ServerDiagnostics_ServerDiagnosticsSummary


class Counts:
    """Gives the counts that have moved since it was last asked, and by how much."""

    @classmethod
    async def of(cls, client):
        counts = cls()
        counts.client = client
        counts.last = await client.value(SUMMARY)
        return counts

    async def moved(self):
        old, self.last = self.last, await self.client.value(SUMMARY)
        return {k.removesuffix("Count"): n - old[k] for k, n in self.last.items() if n != old[k]}


async def test_sessions_and_subscriptions_are_counted(bench, client):
    assert await client.value(Ids.Server_ServerDiagnostics_EnabledFlag) is True
    counts = await Counts.of(client)
    assert (counts.last["currentSessionCount"], counts.last["currentSubscriptionCount"]) == (1, 0)
    async with bench.connect() as other:
        await other.subscribe("gauge.level", publishing=50)
        for interval in (50, 70):
            await Manual.create(other, requestedPublishingInterval=interval)
        assert await counts.moved() == {
            "currentSession": 1,
            "cumulatedSession": 1,
            "publishingInterval": 2,
            "currentSubscription": 3,
            "cumulatedSubscription": 3,
        }
        for name, part in (await client.browse(SUMMARY)).items():
            assert await client.value(part["nodeId"]) == counts.last[name[2].lower() + name[3:]]
    expected = {"currentSession": -1, "currentSubscription": -3, "publishingInterval": -2}
    assert await counts.moved() == expected


async def test_a_session_that_ends_badly_is_counted_by_its_cause(bench, client):
    counts = await Counts.of(client)
    for cause, stage in (("sessionAbort", "create_session"), ("sessionTimeout", "log_in")):
        async with raw(bench, "channel") as other:
            await getattr(other, stage)(timeout=1000)
        await eventually(lambda: client.value(SUMMARY), lambda now: now["currentSessionCount"] == 1)
        assert await counts.moved() == {"cumulatedSession": 1, cause: 1}


async def test_refusals_are_counted_by_their_kind(bench, client):
    counts = await Counts.of(client)
    await client.read("gauge.nothing")  # fails one operation, not the request
    with refused("BadNothingToDo"):
        await client.request("Read", nodesToRead=[])
    with refused("BadServiceUnsupported"):
        await client.request("AddNodes")
    assert await counts.moved() == {"rejectedRequests": 2}
    with pytest.raises(PeerError):
        async with bench.connect(identity="stranger"):
            pass
    assert await counts.moved() == {"rejectedRequests": 1, "securityRejectedRequests": 1}
    with refused("BadUserAccessDenied"):
        async with bench.connect("otto", password="wrong"):
            pass
    moved = await counts.moved()
    kinds = ("rejectedSession", "securityRejectedSession", "securityRejectedRequests")
    assert [moved[kind] for kind in kinds] == [1, 1, 1]


async def test_each_namespace_has_its_metadata(bench, client):
    found = {}
    for name, described in (await client.browse(Ids.Server_Namespaces)).items():
        entries = await client.browse(described["nodeId"])
        found[name] = {key[2:]: await client.value(one["nodeId"]) for key, one in entries.items()}
    uris = await client.value(Ids.Server_NamespaceArray)
    assert list(found) == [f"{index}:{uri}" for index, uri in enumerate(uris)]
    assert [one["NamespaceUri"] for one in found.values()] == uris
    assert [one["IsNamespaceSubset"] for one in found.values()] == [True, False, False, True]
    _, _, devices, di = found.values()
    assert (devices["NamespaceVersion"], devices["StaticNodeIdTypes"]) == (__version__, [])
    path = HERE / "node_modules/node-opcua-nodesets/nodesets/Opc.Ua.Di.NodeSet2.xml"
    model = ElementTree.parse(path).find("{*}Models/{*}Model")
    assert (di["NamespaceVersion"], di["NamespacePublicationDate"]) == (
        model.get("Version"),
        datetime.fromisoformat(model.get("PublicationDate")).timestamp(),
    )


async def test_every_variable_of_the_server_has_a_value_of_its_type(bench, client):
    found = await variables(client, Ids.Server)
    own = [(path, name) for path, name in found if path[0] != "gauge"]
    assert len(own) > 100
    empty = []
    async with Client(bench.url) as other:
        for path, name in own:
            variable = other.get_node(name)
            value = (await variable.read_data_value()).Value
            assert value.VariantType == await variable.read_data_type_as_variant_type(), path
            assert value.is_array == (await variable.read_value_rank() == 1), path
            if value.Value is None or (value.Value == 0 and "OperationLimits" in path):
                empty.append(name)
    assert empty == ["ns=1;s=Namespaces.Server.NamespaceVersion"]  # null, as the standard asks


async def test_the_capabilities_name_facets_and_rules(client):
    profiles = await client.value(Ids.Server_ServerCapabilities_ServerProfileArray)
    assert profiles == [
        "http://opcfoundation.org/UA-Profile/Server/EmbeddedDataChangeSubscription",
        "http://opcfoundation.org/UA-Profile/Server/StandardDataChangeSubscription",
        "http://opcfoundation.org/UA-Profile/Server/Methods",
    ]
    rules = await client.browse(Ids.Server_ServerCapabilities_ModellingRules)
    assert list(rules) == ["0:Mandatory", "0:Optional"]


async def test_a_writable_array_says_that_it_takes_no_part(client):
    levels = [
        await client.value(f"gauge.{name}", ua.AttributeIds.AccessLevelEx)
        for name in ("window", "offset", "echoes")
    ]
    assert levels == [3 | ua.AccessLevelExType.WriteFullArrayOnly, 3, 1]
