"""Password hashes: scrypt, written as `scrypt.v1.COST.BLOCK.LANES.SALT.DIGEST`.

The text has no `$`, comma or colon, so it passes unquoted through YAML, shells and Compose files.
"""

import hashlib
import hmac
import re
import secrets
import unicodedata
from typing import NamedTuple

_ADVICE = "make one with `sensor-bridge password` and paste the whole line"
_FORM = re.compile(
    r"scrypt\.v1\.([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{1,2})\.([0-9a-f]{32})\.([0-9a-f]{64})"
)
_MAX_MEMORY = 2**27
_MIN_WORK = 2**17
_MAX_WORK = 2**21


class _Cost(NamedTuple):
    log_n: int
    r: int
    p: int


# More lanes in place of more memory: a login takes 16 MiB, which a small gateway can spare.
_COST = _Cost(log_n=14, r=8, p=5)


def hash_password(text: str) -> str:
    salt = secrets.token_bytes(16)
    cost = ".".join(map(str, _COST))
    return f"scrypt.v1.{cost}.{salt.hex()}.{_derive(text, salt, _COST).hex()}"


def verify_password(text: str, hashed: str) -> bool:
    """Slow on purpose, so call it in a thread. No password fits a malformed hash."""
    try:
        cost, salt, digest = _parse(hashed)
    except ValueError:
        return False
    return hmac.compare_digest(_derive(text, salt, cost), digest)


def check_hash(hashed: str) -> None:
    """Raises ValueError. The message never repeats the text, which may be a plain password."""
    _parse(hashed)


def _parse(hashed: str) -> tuple[_Cost, bytes, bytes]:
    match = _FORM.fullmatch(hashed.strip())
    if not match:
        if hashed.startswith("scrypt."):
            raise ValueError(f"this hash is cut short, altered or from a newer release; {_ADVICE}")
        raise ValueError(f"expected the hash of a password, not the password itself; {_ADVICE}")
    cost = _Cost(int(match[1]), int(match[2]), int(match[3]))
    blocks = 2**cost.log_n * cost.r
    if cost.log_n < 10 or cost.r < 2 or blocks * cost.p < _MIN_WORK:
        raise ValueError(f"this hash is too quick to guess at; {_ADVICE}")
    if 128 * blocks > _MAX_MEMORY or blocks * cost.p > _MAX_WORK:
        raise ValueError(f"this hash would take too long or too much memory to check; {_ADVICE}")
    return cost, bytes.fromhex(match[4]), bytes.fromhex(match[5])


def _derive(text: str, salt: bytes, cost: _Cost) -> bytes:
    # Keyboards differ in whether an accented letter is one code point or two.
    data = unicodedata.normalize("NFC", text).encode("utf-8", "surrogatepass")
    return hashlib.scrypt(
        data, salt=salt, n=2**cost.log_n, r=cost.r, p=cost.p, maxmem=2 * _MAX_MEMORY, dklen=32
    )
