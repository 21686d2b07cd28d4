"""What a client needs to reach the bridge's servers: their ports, and a trusted certificate."""

import random
import socket
from datetime import UTC, datetime, timedelta

from asyncua import ua
from asyncua.crypto import cert_gen
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

CLIENT_URI = "urn:sensor-bridge:campaign"


def lasting_port():
    """Below those that the system hands out, so that nobody gets it while it is closed."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port


def _self_signed(key):
    """Valid for a year either way, since the bridge's clock is stepped."""
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "campaign")])
    now = datetime.now(UTC)
    year = timedelta(days=365)
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - year, now + year
    )
    uri = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(CLIENT_URI)])
    return builder.add_extension(uri, critical=False).sign(key, SHA256())


class Doors:
    def __init__(self, folder):
        self.ports = {"opcua": lasting_port(), "modbus": lasting_port()}
        self._certs = folder / "certs"
        self._key = cert_gen.generate_private_key()
        self._certificate = _self_signed(self._key)
        trusted = self._certs / "trusted"
        trusted.mkdir(parents=True)
        (trusted / "campaign.der").write_bytes(self._certificate.public_bytes(Encoding.DER))

    def security_policy(self):
        """For one connection. The server has made its certificate once it runs."""
        servers = (self._certs / "own" / "certificate.der").read_bytes()
        mode = ua.MessageSecurityMode.SignAndEncrypt
        return SecurityPolicyBasic256Sha256(servers, self._certificate, self._key, mode)
