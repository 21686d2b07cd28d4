"""Finds out who a client's user is, from the identity token of ActivateSession."""

import hmac
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.crypto import uacrypto

from bridge.accounts.logins import ANONYMOUS, Login, Logins
from bridge.model.spec import Role
from bridge.opcua.security import Security
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.channel import SecureChannel

_DECRYPT = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}
_LONGEST_SECRET = 2048


class UserTokens:
    def __init__(self, security: Security) -> None:
        self._security = security
        self._logins = Logins(lambda: security.config.users)

    def close(self) -> None:
        self._logins.close()

    async def identify(self, token: Any, nonce: bytes, channel: SecureChannel) -> Login:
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

    def _password(
        self, token: ua.UserNameIdentityToken, nonce: bytes, channel: SecureChannel
    ) -> str:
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
        key = self._security.key
        size = self._security.key.key_size // 8
        blocks = [secret[at : at + size] for at in range(0, len(secret), size)]
        try:
            plain = b"".join(_DECRYPT[algorithm](key, block) for block in blocks)
        except (KeyError, ValueError):
            raise Fault(Status.BadIdentityTokenInvalid) from None
        plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        if not hmac.compare_digest(plain[-len(nonce) :], nonce):
            raise Fault(Status.BadIdentityTokenInvalid)
        return plain[: -len(nonce)]

    async def _verify(self, name: str, password: str, channel: SecureChannel) -> Login:
        client = (channel.peer.host, hash(channel.policy.peer_certificate))
        complain = partial(self._security.complain, channel.peer.host)
        login = await self._logins.verify(name, password, client, complain)
        if login is None:
            raise Fault(Status.BadUserAccessDenied)
        return login
