"""Finds out who a client's user is, and makes guessing slow."""

import asyncio
import hmac
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.crypto import uacrypto

from bridge.model.spec import Role
from bridge.opcua import limits
from bridge.opcua.config import OpcUaSection
from bridge.opcua.passwords import verify_password
from bridge.opcua.security import Security
from bridge.opcua.wire.channel import Channel
from bridge.opcua.wire.encoding import Fault, Status

_DECRYPT = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}
_LONGEST_SECRET = 2048
_REMEMBERED = 10_000
_FORGIVEN_AFTER = 600.0


class Login(NamedTuple):
    user: str
    password_hash: str | None = None
    """The one that was verified; None for an anonymous client."""

    def role(self, config: OpcUaSection) -> Role:
        """NONE once the account is gone or has another password."""
        if self.password_hash is None:
            return config.anonymous
        account = config.users.get(self.user)
        return (
            account.role if account and account.password_hash == self.password_hash else Role.NONE
        )


ANONYMOUS = Login("anonymous")


@dataclass
class _Attempts:
    """Those of one client on one user name. They run one at a time, on however many sockets."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    delay: float = 0.0
    not_before: float = 0.0


class Logins:
    def __init__(self, security: Security) -> None:
        self._security = security
        self._attempts: dict[tuple[str, int, str], _Attempts] = {}
        self._hasher = ThreadPoolExecutor(2, "opcua-login")

    def close(self) -> None:
        self._hasher.shutdown(wait=False, cancel_futures=True)

    async def identify(self, token: Any, nonce: bytes, channel: Channel) -> Login:
        config = self._security.config
        if isinstance(token, ua.UserNameIdentityToken) and config.users:
            name = token.UserName or ""
            return await self._verify(name, self._password(token, nonce, channel), channel)
        no_token = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
        anonymous = no_token or isinstance(token, ua.AnonymousIdentityToken)
        if anonymous and config.anonymous is not Role.NONE:
            return ANONYMOUS
        self._security.complain(channel.peer.host, "`anonymous` and `users` allow no such login")
        raise Fault(Status.BadIdentityTokenRejected)

    def _password(self, token: ua.UserNameIdentityToken, nonce: bytes, channel: Channel) -> str:
        secret: bytes = token.Password or b""
        if len(secret) > _LONGEST_SECRET:
            raise Fault(Status.BadIdentityTokenInvalid)
        if token.EncryptionAlgorithm:
            secret = self._decrypt(secret, token.EncryptionAlgorithm, nonce)
        elif channel.policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            self._security.complain(channel.peer.host, "it sent a password in clear text")
            raise Fault(Status.BadIdentityTokenRejected)
        return secret.decode(errors="replace")

    def _decrypt(self, secret: bytes, algorithm: str, nonce: bytes) -> bytes:
        """A length, the password, and the session's nonce, which stops a replay."""
        key, size = self._security.key, self._security.key.key_size // 8
        blocks = [secret[at : at + size] for at in range(0, len(secret), size)]
        try:
            plain = b"".join(_DECRYPT[algorithm](key, block) for block in blocks)
        except (KeyError, ValueError):
            raise Fault(Status.BadIdentityTokenInvalid) from None
        plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        if not hmac.compare_digest(plain[-len(nonce) :], nonce):
            raise Fault(Status.BadIdentityTokenInvalid)
        return plain[: -len(nonce)]

    async def _verify(self, name: str, password: str, channel: Channel) -> Login:
        attempts = self._attempts_of(channel, name)
        async with attempts.turn:
            await asyncio.sleep(attempts.not_before - monotonic())
            # Counted as a failure beforehand, so that hanging up early gains nothing.
            attempts.delay = limits.clamp(attempts.delay * 2, limits.LOGIN_DELAY)
            attempts.not_before = monotonic() + attempts.delay
            account = self._security.config.users.get(name)
            if account and await self._matches(password, account.password_hash):
                attempts.delay = attempts.not_before = 0.0
                return Login(name, account.password_hash)
            self._security.complain(channel.peer.host, f"wrong name or password for {name!r:.80}")
            # The same wait for a wrong name as for a wrong password, so that it tells neither.
            await asyncio.sleep(attempts.not_before - monotonic())
        raise Fault(Status.BadUserAccessDenied)

    async def _matches(self, password: str, hashed: str) -> bool:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._hasher, verify_password, password, hashed)

    def _attempts_of(self, channel: Channel, name: str) -> _Attempts:
        key = (channel.peer.host, hash(channel.policy.peer_certificate), name[:200])
        attempts = self._attempts.pop(key, None) or _Attempts()
        if monotonic() - attempts.not_before > _FORGIVEN_AFTER:
            attempts.delay = 0.0
        if len(self._attempts) >= _REMEMBERED:
            del self._attempts[next(iter(self._attempts))]
        self._attempts[key] = attempts
        return attempts
