"""Each service and each message of the transport, malformed or too large.

Every test ends by checking that a bystander still works, and that nothing failed inside.
"""

import asyncio
import random
import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import struct_to_binary, uatcp_to_binary

from bridge.opcua import limits
from bridge.opcua.values import node_id
from tests.opcua.bench import ON_THE_MODULES_LOOP, serving, users
from tests.opcua.raw import Closed, new_value, raw, value_of
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP
Ids = ua.ObjectIds
NULL, EMPTY = b"\xff" * 4, bytes(4)
SEVERITY = ua.SimpleAttributeOperand(BrowsePath=[ua.QualifiedName("Severity")], AttributeId=13)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def module_bench(tmp_path_factory):
    section = {
        "security": ["sign_and_encrypt", "sign", "none"],
        "anonymous": "engineer",
        "users": users(otto="operator"),
        "history": {"tags": ["gauge.level"]},
    }
    async with serving(tmp_path_factory.mktemp("opcua"), None, **section) as made:
        yield made


@pytest_asyncio.fixture(autouse=True, loop_scope="module")
async def bystander(bench, caplog):
    async with raw(bench) as client:
        await client.subscribe("gauge.heat")
        yield
        bench.set("heat", 21)
        (data,) = (await client.ask("Publish")).Parameters.NotificationMessage.NotificationData
        assert data.MonitoredItems[-1].Value.Value.Value == 21
    logged = caplog.get_records("call")
    assert [one.exc_text or one.message for one in logged if one.levelname == "ERROR"][:1] == []
    assert [one.message for one in logged if one.name.startswith("asyncua")][:1] == []


def item(target, mode=2, **parameters):
    return ua.MonitoredItemCreateRequest(target, mode, ua.MonitoringParameters(**parameters))


def events(operator=1, operands=(SEVERITY,), selected=(SEVERITY,)):
    where = ua.ContentFilter([ua.ContentFilterElement(operator, list(operands))])
    return item(ua.ReadValueId(ua.NodeId(2253), 12), Filter=ua.EventFilter(list(selected), where))


def history_of(details, name="gauge.level"):
    return {
        "HistoryReadDetails": details,
        "ReleaseContinuationPoints": False,
        "NodesToRead": [ua.HistoryReadValueId(node_id(name))],
    }


def samples(number):
    """A sound request for each service. `number` is that of a subscription with an item 1."""
    own, now = {"SubscriptionId": number}, datetime.now(UTC)
    path = ua.RelativePath([ua.RelativePathElement(TargetName=ua.QualifiedName("Server"))])
    level = item(value_of("gauge.level"), Filter=ua.DataChangeFilter(1, 1, 1.0))
    raw_values = ua.ReadRawModifiedDetails(False, now - timedelta(hours=1), now)
    return {
        "FindServers": {"EndpointUrl": "opc.tcp://a:1", "ServerUris": ["urn:a"]},
        "GetEndpoints": {"EndpointUrl": "opc.tcp://a:1", "ProfileUris": ["urn:a"]},
        "CreateSession": {"EndpointUrl": "opc.tcp://a:1", "SessionName": "n"},
        "ActivateSession": {"UserIdentityToken": ua.AnonymousIdentityToken("anonymous")},
        "CloseSession": {},
        "Cancel": {"RequestHandle": 7},
        "Browse": {
            "View": ua.ViewDescription(),
            "NodesToBrowse": [ua.BrowseDescription(node_id("gauge.level"))],
        },
        "BrowseNext": {"ContinuationPoints": [b"next"]},
        "TranslateBrowsePathsToNodeIds": {"BrowsePaths": [ua.BrowsePath(ua.NodeId(85), path)]},
        "RegisterNodes": {"NodesToRegister": [node_id("gauge")]},
        "UnregisterNodes": {"NodesToUnregister": [node_id("gauge")]},
        "Read": {"NodesToRead": [ua.ReadValueId(ua.NodeId(2255), 13, "1:2")]},
        "HistoryRead": history_of(raw_values),
        "Write": {"NodesToWrite": [new_value("gauge.window", [1, 2, 3])]},
        "Call": {
            "MethodsToCall": [
                ua.CallMethodRequest(node_id("gauge"), node_id("gauge.scale"), [ua.Variant(4)])
            ]
        },
        "CreateSubscription": {"RequestedPublishingInterval": 1000},
        "ModifySubscription": {**own, "RequestedLifetimeCount": 2**31},
        "SetPublishingMode": {"SubscriptionIds": [number]},
        "DeleteSubscriptions": {"SubscriptionIds": [0]},
        "Publish": {"SubscriptionAcknowledgements": [ua.SubscriptionAcknowledgement(number, 1)]},
        "Republish": {**own, "RetransmitSequenceNumber": 1},
        "TransferSubscriptions": {"SubscriptionIds": [number]},
        "CreateMonitoredItems": {**own, "ItemsToCreate": [events(), level]},
        "ModifyMonitoredItems": {
            **own,
            "ItemsToModify": [ua.MonitoredItemModifyRequest(1, level.RequestedParameters)],
        },
        "SetMonitoringMode": {**own, "MonitoredItemIds": [1]},
        "SetTriggering": {**own, "TriggeringItemId": 1, "LinksToAdd": [1]},
        "DeleteMonitoredItems": {**own, "MonitoredItemIds": [0]},
    }


SERVICES = list(samples(0))
LISTS = [
    (service, field)
    for service, fields in samples(0).items()
    for field, value in fields.items()
    if isinstance(value, list)
]


async def status_of(client, message):
    client.send_bytes(message)
    try:
        await client.receive()
    except ua.UaStatusCodeError as fault:
        return type(fault).__name__
    return "Good"


def header_size(client):
    return len(client.encode("Cancel")) - 4


async def test_the_samples_cover_every_service_and_the_rest_are_refused(bench):
    names = [name[:-30] for name in dir(Ids) if name.endswith("Request_Encoding_DefaultBinary")]
    async with raw(bench) as client:
        header = struct_to_binary(ua.RequestHeader(client.token))
        served = []
        for name in names:
            kind = getattr(Ids, f"{name}Request_Encoding_DefaultBinary")
            status = await status_of(client, struct.pack("<BHI", 2, 0, kind) + header)
            if status != "BadServiceUnsupported":
                served.append(name)
    assert sorted(served) == sorted(SERVICES)


@pytest.mark.parametrize("service", SERVICES)
async def test_a_request_that_is_cut_short_is_a_decoding_error(bench, service):
    async with raw(bench) as client:
        whole = client.encode(service, **samples(await client.subscribe("gauge.level"))[service])
        for end in range(header_size(client), len(whole)):
            assert await status_of(client, whole[:end]) == "BadDecodingError", end
        assert await status_of(client, whole) in ("Good", "BadMessageNotAvailable")
    assert len(bench.sensor.got) == (service in ("Write", "Call"))


async def damage_everywhere(client, whole):
    chance = random.Random(len(whole))
    for at in range(header_size(client), len(whole)):
        for damage in (NULL, EMPTY, chance.randbytes(1)):
            damaged = whole[:at] + damage + whole[at + len(damage) :]
            assert await status_of(client, damaged) != "BadInternalError", (at, damage)


@pytest.mark.parametrize("service", SERVICES)
async def test_damage_anywhere_in_a_request_gets_a_status(bench, service):
    async with raw(bench) as client:
        fields = samples(await client.subscribe("gauge.level"))[service]
        await damage_everywhere(client, client.encode(service, **fields))


START, END = datetime(2020, 1, 1, tzinfo=UTC), datetime(2020, 1, 2, tzinfo=UTC)
AVERAGE = ua.NodeId(Ids.AggregateFunction_Average)


@pytest.mark.parametrize(
    ("name", "details"),
    [
        ("gauge.level", ua.ReadProcessedDetails(START, END, 43_200_000, [AVERAGE])),
        ("gauge.level", ua.ReadAtTimeDetails([START, END])),
        ("gauge", ua.ReadEventDetails(5, START, END, events().RequestedParameters.Filter)),
    ],
    ids=["processed", "at times", "events"],
)
async def test_damage_in_each_kind_of_history_read_gets_a_status(bench, name, details):
    async with raw(bench, "channel") as client:
        await client.log_in(MaxResponseMessageSize=2000)  # a damaged time may ask for centuries
        fields = history_of(details, name)
        assert not (await client.ask("HistoryRead", **fields)).Results[0].StatusCode.is_bad()
        await damage_everywhere(client, client.encode("HistoryRead", **fields))


@pytest.mark.parametrize(("service", "field"), LISTS)
async def test_a_list_may_be_null_but_not_negative_or_too_long(bench, service, field):
    async with raw(bench) as client:
        fields = samples(await client.subscribe("gauge.level"))[service]
        full, empty = (client.encode(service, **f) for f in (fields, fields | {field: []}))
        start = header_size(client)
        at = next(at for at in range(start, len(empty)) if full[at] != empty[at])

        def stating(count):
            return empty[:at] + struct.pack("<i", count) + empty[at + 4 :]

        optional = service in ("FindServers", "GetEndpoints", "Publish")
        for count in (0, -1):
            assert await status_of(client, stating(count)) == (
                "Good" if optional else "BadNothingToDo"
            )
        assert await status_of(client, stating(-2)) == "BadDecodingError"
        assert await status_of(client, stating(2**31 - 1)) == "BadTooManyOperations"


async def test_a_null_array_inside_a_request_is_an_empty_one(bench):
    async with raw(bench) as client:
        number = await client.subscribe("gauge.level")
        condition = ua.SimpleAttributeOperand(ua.NodeId(Ids.ConditionType), None, 1)
        asked = events(selected=[condition])
        asked.RequestedParameters.Filter.WhereClause.Elements = None
        made = await client.ask(
            "CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[asked]
        )
        assert made.Results[0].StatusCode.is_good()
        call = ua.CallMethodRequest(node_id("gauge"), node_id("gauge.zero"), None)
        assert (await client.ask("Call", MethodsToCall=[call])).Results[0].StatusCode.is_good()
        for value in (None, []):
            array = ua.Variant(value, ua.VariantType.Byte, is_array=True)
            written = await client.ask("Write", NodesToWrite=[new_value("gauge.window", array)])
            assert written.Results[0].name == "BadOutOfRange"


async def test_an_array_may_be_as_long_as_the_server_says(bench):
    async with raw(bench) as client:
        most = ua.ReadValueId(ua.NodeId(Ids.Server_ServerCapabilities_MaxArrayLength), 13)
        most = (await client.ask("Read", NodesToRead=[most])).Results[0].Value.Value
        for long in ([1] * most, bytes(10**6)):
            written = await client.ask("Write", NodesToWrite=[new_value("gauge.window", long)])
            assert written.Results[0].name == "BadOutOfRange"
        with pytest.raises(uaerrors.BadEncodingLimitsExceeded):
            await client.ask("Write", NodesToWrite=[new_value("gauge.window", [1] * (most + 1))])


async def test_a_huge_value_is_refused_without_being_printed(bench):
    long = ua.Variant([1] * 10_000, ua.VariantType.Byte)
    async with raw(bench) as client:
        for value, shown in (
            (long, "<10000 values>"),
            (bytes(10**6), "<bytes>"),
            (ua.Variant([long] * 2, ua.VariantType.Variant), "[<Variant>, <Variant>]"),
        ):
            written = await client.ask("Write", NodesToWrite=[new_value("gauge.offset", value)])
            assert written.Results[0].name == "BadTypeMismatch"
            assert bench.store.audit.latest[-1].new == shown
        nested = ua.Variant([long] * 50, ua.VariantType.Variant)
        with pytest.raises(uaerrors.BadEncodingLimitsExceeded):
            await client.ask("Write", NodesToWrite=[new_value("gauge.offset", nested)])


@pytest.mark.parametrize("wrong", [-1, 99])
async def test_a_number_outside_its_enumeration_has_a_status_of_its_own(bench, wrong):
    async with raw(bench) as client:
        sound = samples(await client.subscribe("gauge.level"))

        def ask(service, **changes):
            return client.ask(service, **sound[service] | changes)

        for service in ("Read", "HistoryRead", "CreateMonitoredItems", "ModifyMonitoredItems"):
            with pytest.raises(uaerrors.BadTimestampsToReturnInvalid):
                await ask(service, TimestampsToReturn=wrong)
        with pytest.raises(uaerrors.BadMonitoringModeInvalid):
            await ask("SetMonitoringMode", MonitoringMode=wrong)
        browsed = await ask("Browse", NodesToBrowse=[ua.BrowseDescription(ua.NodeId(85), wrong)])
        assert browsed.Results[0].StatusCode.name == "BadBrowseDirectionInvalid"
        level = value_of("gauge.level")
        items = [
            item(level, wrong),
            item(level, Filter=ua.DataChangeFilter(wrong)),
            events(wrong),
            item(level),
        ]
        made = (await ask("CreateMonitoredItems", ItemsToCreate=items)).Results
        assert [one.StatusCode.name for one in made] == [
            "BadMonitoringModeInvalid",
            "BadMonitoredItemFilterInvalid",
            "BadEventFilterInvalid",
            "Good",
        ]
        (element,) = made[2].FilterResult.WhereClauseResult.ElementResults
        assert element.StatusCode.name == "BadFilterOperatorInvalid"


async def test_a_wrong_argument_is_named(bench):
    scale = (node_id("gauge"), node_id("gauge.scale"))
    refresh = (ua.NodeId(Ids.ConditionType), ua.NodeId(Ids.ConditionType_ConditionRefresh2))
    async with raw(bench) as client:
        for method, arguments, verdicts in (
            (scale, [51], ["BadOutOfRange"]),
            (scale, ["7"], ["BadTypeMismatch"]),
            (refresh, [1, "1"], ["Good", "BadTypeMismatch"]),
        ):
            call = ua.CallMethodRequest(*method, list(map(ua.Variant, arguments)))
            (result,) = (await client.ask("Call", MethodsToCall=[call])).Results
            assert result.StatusCode.name == "BadInvalidArgument"
            assert [one.name for one in result.InputArgumentResults] == verdicts
    assert not bench.sensor.got


async def test_text_that_is_no_utf8_is_made_harmless(bench):
    async with raw(bench, "channel") as client:
        await client.log_in(SessionName=b"Pr\xfcfstand")
        assert any(one.detail.endswith("Pr\ufffdfstand") for one in bench.server.clients())


def chunk(client, kind=b"MSGF", body=b"", channel=0, token=0, sequence=1, request=1):
    """The numbers are added to the right ones."""
    client._sequence += sequence
    numbers = (client._channel + channel, client._key + token, client._sequence, request)
    return kind + struct.pack("<5I", 24 + len(body), *numbers) + body


def hello(**fields):
    return uatcp_to_binary(b"HEL", ua.Hello(**fields))


def opening(client, kind=None, cut=0, header=None, **asked):
    request = ua.OpenSecureChannelRequest()
    if kind:
        request.TypeId = ua.NodeId(kind)
    request.Parameters = ua.OpenSecureChannelParameters(**{"SecurityMode": 1} | asked)
    body = struct_to_binary(request)
    client._sequence += 1
    rest = struct_to_binary(ua.AsymmetricAlgorithmHeader(**header or {}))
    rest += struct.pack("<II", client._sequence, 1) + body[: len(body) - cut]
    return b"OPNF" + struct.pack("<II", 12 + len(rest), client._channel) + rest


SECURE = {"SecurityPolicyURI": "http://opcfoundation.org/UA/SecurityPolicy#Basic256Sha256"}
WRONG_MESSAGES = {
    "socket": [
        ("BadTcpEndpointUrlInvalid", lambda c: hello(EndpointUrl="ü" * 2049)),
        ("BadTcpNotEnoughResources", lambda c: hello(SendBufferSize=100)),
        ("BadDecodingError", lambda c: hello()[:-4] + struct.pack("<i", 100)),
        ("BadTcpMessageTypeInvalid", lambda c: b"HELC" + hello()[4:]),
        ("BadTcpMessageTypeInvalid", lambda c: b"RHE" + hello()[3:]),
        ("BadTcpMessageTypeInvalid", lambda c: b"ERR" + hello()[3:]),
        ("BadTcpMessageTypeInvalid", opening),
    ],
    "hello": [
        ("BadTcpMessageTypeInvalid", lambda c: hello()),
        ("BadTcpMessageTypeInvalid", chunk),
        ("BadTcpMessageTypeInvalid", lambda c: chunk(c, b"CLOF")),
        ("BadDecodingError", lambda c: opening(c, cut=3)),
        (
            "BadServiceUnsupported",
            lambda c: opening(c, kind=Ids.ReadRequest_Encoding_DefaultBinary),
        ),
        ("BadRequestTypeInvalid", lambda c: opening(c, RequestType=1)),
        ("BadRequestTypeInvalid", lambda c: opening(c, RequestType=7)),
        ("BadSecurityModeRejected", lambda c: opening(c, SecurityMode=7)),
        ("BadSecurityPolicyRejected", lambda c: opening(c, header={"SecurityPolicyURI": "x"})),
        ("BadCertificateInvalid", lambda c: opening(c, header=SECURE)),
        (
            "BadCertificateInvalid",
            lambda c: opening(c, header=SECURE | {"SenderCertificate": b"0" * 999}),
        ),
        ("BadTcpMessageTooLarge", lambda c: opening(c, ClientNonce=bytes(5000))),
    ],
    "session": [
        ("BadTcpMessageTypeInvalid", lambda c: chunk(c, b"MSGX")),
        ("BadTcpMessageTypeInvalid", lambda c: hello()),
        ("BadTcpMessageTooLarge", lambda c: chunk(c, body=bytes(10**6))),
        ("BadTcpSecureChannelUnknown", lambda c: chunk(c, channel=1)),
        ("BadSecureChannelTokenUnknown", lambda c: chunk(c, token=1)),
        ("BadSecureChannelTokenUnknown", lambda c: chunk(c, token=-c._key)),
        ("BadSecurityChecksFailed", lambda c: chunk(c, sequence=0)),
        ("BadSecurityChecksFailed", lambda c: chunk(c, b"MSGC") + chunk(c, request=2)),
        ("BadRequestTooLarge", lambda c: b"".join(chunk(c, b"MSGC") for _ in range(5000))),
        (
            "BadRequestTooLarge",
            lambda c: b"".join(chunk(c, b"MSGC", bytes(60_000)) for _ in range(150)),
        ),
        ("BadDecodingError", lambda c: chunk(c, body=c.encode("Read")[:20])),
        ("BadRequestTypeInvalid", opening),
        ("BadSecurityPolicyRejected", lambda c: opening(c, RequestType=1, SecurityMode=3)),
    ],
}


@pytest.mark.parametrize(
    ("stage", "status", "message"),
    [(stage, *wrong) for stage, listed in WRONG_MESSAGES.items() for wrong in listed],
)
async def test_a_wrong_message_ends_its_connection_with_a_status(bench, stage, status, message):
    async with raw(bench, "socket" if stage == "hello" else stage) as client:
        if stage == "hello":
            await client.hello()
        client.writer.write(message(client))
        with pytest.raises(Closed, match=f"^{status}$"):
            await client.receive()
        assert await client.reader.read() == b""


async def test_an_aborted_request_is_forgotten(bench):
    async with raw(bench) as client:
        write = client.encode("Write", NodesToWrite=[new_value("gauge.offset", 1)])
        client.writer.write(chunk(client, b"MSGC", write) + chunk(client, b"MSGA", b"any"))
        assert await client.level() == 0
    assert not bench.sensor.got


async def test_refused_clients_that_stay_are_few_and_soon_gone(bench, monkeypatch):
    monkeypatch.setattr(limits, "LINGERING", 1)
    monkeypatch.setattr(limits, "LINGER", 0.2)
    lingering = bench.server._listener._lingering
    async with raw(bench, "socket") as one, raw(bench, "socket") as other:
        for client in (one, other):
            client.writer.write(b"nonsense")
            with suppress(Closed):
                await client.receive()
            assert len(lingering) <= 1
        await until(lambda: not lingering)


async def renew(client):
    client.writer.write(opening(client, RequestType=1, RequestedLifetime=1000))
    return struct.unpack("<I", (await client._chunk())[-20:-16])[0]


async def test_no_token_id_comes_twice(bench):
    async with raw(bench) as one, raw(bench) as other:
        numbers = [one._key, other._key, await renew(one), await renew(one), await renew(one)]
        assert len(set(numbers)) == 5
        one._key = numbers[-1]
        assert await one.level() == 0


async def test_an_old_token_lasts_until_the_new_one_is_used_or_it_expires(bench, monkeypatch):
    async with raw(bench) as client:
        old, new = client._key, await renew(client)
        for client._key in (old, new):
            assert await client.level() == 0
        client._key = old
        with pytest.raises(Closed, match="BadSecureChannelTokenUnknown"):
            await client.level()
    async with raw(bench) as client:
        client._key = await renew(client)
        await client.level()
        with monkeypatch.context() as patch:
            patch.setattr(limits, "STALL", 0.1)
            client.writer.write(opening(client, RequestType=1))
            await client._chunk()
        await asyncio.sleep(1.1)
        with pytest.raises(Closed, match="BadSecureChannelTokenUnknown"):
            await client.level()


async def test_a_stronger_endpoint_has_a_higher_level_and_only_none_has_zero(bench):
    async with raw(bench, "channel") as client:
        endpoints = (await client.ask("GetEndpoints")).Endpoints
    levels = [one.SecurityLevel for one in endpoints]
    assert (levels[0], sorted(set(levels))) == (0, levels)
    assert [one.SecurityMode for one in endpoints] == [1, 2, 2, 2, 3, 3, 3]
    only_secure = serving(bench.certs.parent, None, anonymous="viewer")
    async with only_secure as secure, raw(secure, "channel") as client:
        endpoints = (await client.ask("GetEndpoints")).Endpoints
    assert [one.SecurityLevel for one in endpoints] == levels[4:]
