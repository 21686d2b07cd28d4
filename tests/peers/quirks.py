"""Certificates that break the rules of DER in ways that change no meaning, as controllers' do."""

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from tests.peers.certificates import Made

_NAMES = bytes.fromhex("0603551d11")
_CONSTRAINTS = bytes.fromhex("0603551d130101ff")
_USAGE = bytes.fromhex("0603551d0f0101ff")


def element(tag, content):
    size = len(content)
    length = bytes([size]) if size < 128 else size.to_bytes((size.bit_length() + 7) // 8)
    return bytes([tag]) + (b"" if size < 128 else bytes([0x80 + len(length)])) + length + content


def parts(whole):
    """The elements inside one."""

    def bounds(data):
        start = 2 + max(data[1] - 0x80, 0)
        return start, start + int.from_bytes(data[2:start] or data[1:2])

    rest, found = whole[bounds(whole)[0] :], []
    while rest:
        found.append(rest[: bounds(rest)[1]])
        rest = rest[bounds(rest)[1] :]
    return found


def _extension(start, change):
    def apply(fields):
        (listed,) = parts(fields[-1])
        changed = [change(one) if start in one else one for one in parts(listed)]
        fields[-1] = element(0xA3, element(0x30, b"".join(changed)))

    return apply


def _holding(start, content):
    return _extension(start, lambda _: element(0x30, start + element(4, bytes.fromhex(content))))


def _field(index, change):
    def apply(fields):
        fields[index] = change(fields[index])

    return apply


QUIRKS = {
    "critical is spelled out": _extension(
        _NAMES, lambda one: element(0x30, b"\x01\x01\x00".join(parts(one)))
    ),
    "cA is spelled out": _holding(_CONSTRAINTS, "3003010100"),
    "true is 1": _extension(_USAGE, lambda one: one.replace(b"\x01\x01\xff", b"\x01\x01\x01")),
    "unused bits are set": _holding(_USAGE, "030204f1"),
    "an extension comes twice": _extension(_NAMES, lambda one: one * 2),
    "the serial number is padded": _field(1, lambda one: element(2, b"\0\0" + one[2:])),
    "a length is padded": _field(4, lambda one: b"\x30\x82\x00" + one[1:]),
    "a printable name has an underscore": _field(
        5, lambda _: bytes.fromhex("3010310e300c06035504031305") + b"PLC_1"
    ),
}


class Quirky(Made):
    """`certificate` is its bytes."""

    @property
    def der(self):
        return self.certificate


def with_quirks(made, *quirks, signer=None):
    signed, algorithm, _ = parts(made.der)
    fields = parts(signed)
    for quirk in quirks:
        QUIRKS[quirk](fields)
    signed = element(0x30, b"".join(fields))
    key = (signer or made).key
    if isinstance(key, rsa.RSAPrivateKey):
        signature = key.sign(signed, padding.PKCS1v15(), hashes.SHA256())
    else:
        signature = key.sign(signed, ec.ECDSA(hashes.SHA256()))
    return Quirky(element(0x30, signed + algorithm + element(3, b"\0" + signature)), made.key)
