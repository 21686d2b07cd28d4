"""Makes certificates for clients, servers and CAs."""

from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat

URI = "urn:plant:bridge"
FOR_APPLICATIONS = x509.KeyUsage(*[True] * 4, *[False] * 5)
FOR_AUTHORITIES = x509.KeyUsage(*[False] * 5, True, True, False, False)


class Made(NamedTuple):
    certificate: x509.Certificate
    key: object

    @property
    def der(self):
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def pem(self):
        return self.certificate.public_bytes(Encoding.PEM)


@cache
def rsa_key(bits=2048, which=0):
    return rsa.generate_private_key(65537, bits)


def make(name, issuer=None, *, key=None, days=(-1, 365), ca=False, depth=None, uri=URI, usage=None):
    key = key or rsa_key()
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    start, end = (datetime.now(UTC) + timedelta(days=n) for n in days)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        start.replace(tzinfo=None),
        end.replace(tzinfo=None),
    ).add_extension(x509.BasicConstraints(ca, depth), True)
    if usage:
        builder = builder.add_extension(usage, True)
    if uri:
        names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri)])
        builder = builder.add_extension(names, False)
    return Made(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)


def authority(name, issuer=None, **options):
    options.setdefault("key", ec.generate_private_key(ec.SECP256R1()))
    return make(name, issuer, ca=True, uri=None, **options)


def key_bytes(key, encoding=Encoding.PEM, passphrase=None):
    lock = serialization.BestAvailableEncryption(passphrase) if passphrase else None
    return key.private_bytes(encoding, PrivateFormat.PKCS8, lock or serialization.NoEncryption())
