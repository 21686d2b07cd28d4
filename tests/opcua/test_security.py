"""Channels, certificates, users and sessions."""

import asyncio
import logging
from time import monotonic

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua import uaerrors
from cryptography import x509

from bridge.accounts import logins
from bridge.accounts.passwords import hash_password
from bridge.opcua.certificates import CertificateStore
from tests.opcua.bench import ON_THE_MODULES_LOOP, PASSWORD, Manual, refused, serving, users
from tests.opcua.raw import Closed, raw
from tests.peers.node_client import PeerError, node
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP
POLICIES = ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")
BASIC = security_policies.SecurityPolicyBasic256Sha256


@pytest.mark.parametrize(
    ("mode", "policy"),
    [("None", "None"), *((mode, p) for mode in ("Sign", "SignAndEncrypt") for p in POLICIES)],
)
async def test_a_user_logs_in_on_each_endpoint(bench, mode, policy):
    async with bench.connect("otto", mode, policy=policy) as client:
        assert await client.write("gauge.offset", 3) == "Good"
        many = [{"nodeId": node("gauge.offset"), "attributeId": 13}] * 4000  # several chunks
        answer = await client.request("Read", nodesToRead=many, timestampsToReturn=2)
        assert [read["value"] for read in answer["results"]] == [3] * 4000
        assert [(one.via, one.user) for one in bench.server.clients()] == [("opcua", "otto")]


async def test_the_defaults_are_secure(tmp_path, peer):
    async with serving(tmp_path, peer, history=None) as bench:
        await bench.reset()
        async with raw(bench, "channel") as plain:
            endpoints = (await plain.ask("GetEndpoints")).Endpoints
            offered = [(e.SecurityMode.name, e.SecurityPolicyUri.split("#")[1]) for e in endpoints]
            assert offered == [("SignAndEncrypt", policy) for policy in POLICIES]
            with pytest.raises(uaerrors.BadSecurityPolicyRejected):
                await plain.create_session()
            async with bench.connect() as client:
                assert await client.value("gauge.level") == 0
                assert await client.write("gauge.offset", 1) == "BadUserAccessDenied"
                # Even with its token, an encrypted session cannot be continued in the clear.
                (plain.token,) = (session.token for session in bench.server.sessions)
                with pytest.raises(uaerrors.BadSecurityPolicyRejected):
                    await plain.ask("ActivateSession")
                with pytest.raises(uaerrors.BadSecureChannelIdInvalid):
                    await plain.level()
        signing = await asyncua_client(bench, ua.MessageSecurityMode.Sign)
        with pytest.raises(uaerrors.BadSecurityModeRejected):
            await signing.connect_sessionless()
        async with raw(bench, "socket") as outdated:
            await outdated.hello()
            with pytest.raises(Closed, match="BadSecurityPolicyRejected"):
                await outdated.open(SecurityPolicyURI=security_policies.SecurityPolicyBasic256.URI)


async def asyncua_client(bench, mode=ua.MessageSecurityMode.SignAndEncrypt):
    """It takes the server's certificate from the file, so it need not heed the endpoint list."""
    certificate = await bench.peer.certificate()
    key = certificate.parents[1] / "private/private_key.pem"
    client = Client(bench.url, timeout=30)
    client.application_uri = "urn:tests:client"
    theirs = str(bench.certs / "own/certificate.der")
    await client.set_security(BASIC, str(certificate), str(key), None, theirs, mode)
    return client


async def test_an_unknown_certificate_is_rejected_then_trusted_then_revoked(bench, caplog):
    with pytest.raises(PeerError, match="rejected by server"):
        async with bench.connect(identity="stranger"):
            pass
    assert "sensor-bridge cert trust" in caplog.text
    (filed,) = (bench.certs / "rejected").iterdir()
    async with raw(bench, "socket") as client:
        await client.hello()
        with pytest.raises(Closed, match="BadCertificateUntrusted"):
            await client.open(SecurityPolicyURI=BASIC.URI, SenderCertificate=filed.read_bytes())
    certificate, store = (
        x509.load_der_x509_certificate(filed.read_bytes()),
        CertificateStore(bench.certs),
    )
    store.trust(certificate)
    async with bench.connect(identity="stranger") as stranger, bench.connect() as known:
        await Manual.create(stranger)
        store.revoke(certificate)
        await until(lambda: len(bench.server.clients()) == 1)
        assert not list(bench.server.subscriptions)
        with pytest.raises(PeerError):
            await stranger.write("gauge.offset", 1)
        assert await known.value("gauge.level") == 0
    assert bench.sensor.got == []


async def test_a_session_must_belong_to_the_channels_certificate(bench):
    client = await asyncua_client(bench)
    await client.connect_sessionless()
    try:
        client.application_uri = "urn:someone:else"
        with pytest.raises(uaerrors.BadCertificateUriInvalid):
            await client.create_session()
        asked = ua.CreateSessionParameters(ClientNonce=bytes(32), ClientCertificate=b"another")
        asked.ClientDescription.ApplicationUri = "urn:tests:client"
        with pytest.raises(uaerrors.BadSecurityChecksFailed):
            await client.uaclient.create_session(asked)
        asked.ClientCertificate = client.security_policy.host_certificate
        await client.uaclient.create_session(asked)
        with pytest.raises(uaerrors.BadApplicationSignatureInvalid):
            await client.uaclient.activate_session(ua.ActivateSessionParameters())
    finally:
        await client.disconnect_sessionless()


async def test_a_session_continues_on_a_new_channel_of_the_same_client_only(bench):
    await bench.peer.trust(bench.certs, "neighbour")
    async with (
        bench.connect("otto") as first,
        bench.connect(session=False) as second,
        bench.connect(session=False, identity="neighbour") as neighbour,
    ):
        manual = await Manual.create(first)
        await manual.monitor("gauge.level")
        with refused("BadSecurityChecksFailed"):
            await neighbour.ask("moveSession", **{"from": first.name})
        await second.ask("moveSession", **{"from": first.name})
        manual.client = second
        assert await manual.values() == [0]


async def test_the_channels_keys_are_renewed_under_way(bench):
    async with bench.connect(options={"defaultSecureTokenLifetime": 1000}) as client:
        (session,), renewals = bench.server.sessions, set()
        while len(renewals) < 3:
            assert await client.value("gauge.level") == 0
            renewals.add(session.channel.expires)
            await asyncio.sleep(0.05)


async def test_no_built_in_account_and_wrong_logins_stall_nobody_else(bench, monkeypatch, caplog):
    monkeypatch.setattr(logins, "DELAY", (0.3, 0.6))

    async def guess(user):
        with refused("BadUserAccessDenied"):
            async with bench.connect(user, password="guess"):
                pass

    await guess("admin")
    began = monotonic()
    await asyncio.gather(*(guess("vera") for _ in range(3)))
    assert monotonic() - began >= 0.3 + 0.6 + 0.6  # one after the other, on however many sockets
    monkeypatch.setattr(logins, "DELAY", (100, 100))
    stuck = asyncio.create_task(guess("nobody"))
    await until(lambda: "password for 'nobody'" in caplog.text)
    async with bench.connect("otto") as client:
        assert await client.value("gauge.level") == 0
    assert not stuck.done()
    for session in bench.server.sessions:
        session.channel.close()
    await asyncio.gather(stuck, return_exceptions=True)


def sealed(created, user):
    """A login for one session, with the password encrypted for the server."""
    secret = PASSWORD.encode() + created.ServerNonce
    key = x509.load_der_x509_certificate(created.ServerCertificate).public_key()
    password = BASIC.encrypt_asymmetric(key, len(secret).to_bytes(4, "little") + secret)
    return ua.UserNameIdentityToken("", user, password, BASIC.AsymmetricEncryptionURI)


async def test_a_password_in_clear_text_or_replayed_is_refused(bench):
    async with raw(bench, "channel") as client:
        created = await client.create_session()
        token = ua.UserNameIdentityToken(UserName="erin", Password=PASSWORD.encode())
        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            await client.ask("ActivateSession", UserIdentityToken=token)
        with pytest.raises(uaerrors.BadSessionNotActivated):
            await client.level()
        token = sealed(created, "erin")
        await client.ask("ActivateSession", UserIdentityToken=token)
        assert len(client.token.Identifier) == 32
        await client.create_session()
        with pytest.raises(uaerrors.BadIdentityTokenInvalid):
            await client.ask("ActivateSession", UserIdentityToken=token)


async def test_a_session_changes_its_user(bench):
    async with bench.connect("vera") as client:
        assert await client.ask("changeUser", user="otto", password=PASSWORD) == "Good"
        assert await client.write("gauge.offset", 1) == "Good"


async def test_a_reload_changes_roles_at_once_and_ends_only_the_sessions_it_must(bench):
    accounts = users(otto="viewer", erin="engineer")
    accounts["erin"]["password_hash"] = await asyncio.to_thread(hash_password, "another")
    async with bench.connect("otto") as otto, raw(bench) as nameless, raw(bench, "channel") as erin:
        token = sealed(await erin.create_session(), "erin")
        await erin.ask("ActivateSession", UserIdentityToken=token)
        await bench.reload(users=accounts, anonymous="none")
        assert await otto.write("gauge.offset", 1) == "BadUserAccessDenied"
        for expelled in (erin, nameless):
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await expelled.level()
        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            await nameless.log_in()


async def test_nobody_changes_the_address_space_or_registers_a_server(bench, client):
    for service in (
        "AddNodes",
        "DeleteNodes",
        "AddReferences",
        "DeleteReferences",
        "HistoryUpdate",
    ):
        with refused("BadServiceUnsupported"):
            await client.request(service)
    async with raw(bench, "channel") as plain:
        for service in ("RegisterServer", "RegisterServer2", "QueryFirst"):
            with pytest.raises(uaerrors.BadServiceUnsupported):
                await plain.ask(service)
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            await plain.level()


async def test_endpoints_carry_the_address_that_the_client_used_or_the_configured_one(bench):
    used = "opc.tcp://gateway.invalid:14840"  # only ever a text in the request
    async with raw(bench, "channel") as client:

        async def advertised(url):
            endpoints = (await client.ask("GetEndpoints", EndpointUrl=url)).Endpoints
            endpoints += (await client.create_session(EndpointUrl=url)).ServerEndpoints
            (server,) = (await client.ask("FindServers", EndpointUrl=url)).Servers
            return {endpoint.EndpointUrl for endpoint in endpoints} | set(server.DiscoveryUrls)

        assert await advertised(used) == {used}
        assert await advertised("opc.tcp://[") == {bench.url}
        await bench.reload(advertise="plant.invalid:4841")
        assert await advertised(used) == {"opc.tcp://plant.invalid:4841"}


async def test_an_expiring_certificate_is_a_notice_and_a_log_line(
    tmp_path, peer, monkeypatch, caplog
):
    monkeypatch.setattr(CertificateStore, "expiry_warnings", lambda _: ["x.der expires in 3 days"])
    with caplog.at_level(logging.WARNING):
        async with serving(tmp_path, peer) as bench:
            assert bench.store.notices == {"certificates": "x.der expires in 3 days"}
    assert caplog.messages == ["x.der expires in 3 days"]
