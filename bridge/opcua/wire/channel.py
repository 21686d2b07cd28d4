"""One TCP connection and its secure channel (OPC 10000-6, 6.7 and 7.1).

Invariants:

- The order is Hello, Open, then messages. A chunk's kind and size are checked before its body is
  read, and requests stay small until a login, so a stranger can make us hold little.
- A certificate is found trusted before anything of its sender's is decrypted, since each block
  costs a private-key operation.
- One task receives, and only while the client takes its answers. So a client that only sends
  cannot fill our memory.
- `send` never awaits: the chunks of a message get their sequence numbers and are written in one
  step, so answers from different tasks cannot mix.
- A request is as old as its first chunk, because a write counts its wait from then.
"""

import asyncio
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import monotonic

from asyncua import ua
from asyncua.common.connection import MessageChunk, TransportLimits
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone
from asyncua.ua import ua_binary

from bridge.model.endpoint import Endpoint
from bridge.model.text import printable
from bridge.opcua import limits
from bridge.opcua.security import Security
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.cipher import Cipher
from bridge.opcua.wire.decoding import Body
from bridge.opcua.wire.encoding import encode
from bridge.opcua.wire.inbox import Inbox

_START = struct.Struct("<3scI")
_SMALLEST_BUFFER = 8192
_SMALLEST_CHUNK = 24
_SMALLEST_ERROR = 16
_LONGEST_URL = 4096
_LARGEST_OPEN = 4096  # without its certificates; each block of it costs a private-key operation
_CONGESTED = 2**18


@dataclass
class _ReverseHello:
    ServerUri: ua.String
    EndpointUrl: ua.String


class SecureChannel:
    def __init__(self, reader: Inbox, writer: asyncio.StreamWriter, security: Security) -> None:
        self._reader = reader
        self._writer = writer
        self._security = security
        self._limits = TransportLimits(
            max_chunk_count=limits.REQUEST_BYTES // 1024,
            max_message_size=limits.REQUEST_BYTES_BEFORE_LOGIN,
        )
        self._connection = Cipher(self._limits)
        self._first_kinds = [b"HEL"]
        self._closing = False
        self.greeted = False
        self.settled = asyncio.Event()
        """Set when the secure channel has opened, or the connection has ended."""
        self.ending = ""
        """The error that ended it, in words, whichever side sent it."""
        self._begun_at = inf
        """When the first chunk of a request that is still unfinished arrived."""
        self._client_limits = (0, 0)
        self._written = 0
        self._taken = 0
        self._taken_at = monotonic()
        self.peer = Endpoint(*(writer.get_extra_info("peername") or ("unknown", 0))[:2])
        self.local = Endpoint(*(writer.get_extra_info("sockname") or ("unknown", 0))[:2])
        self.url = ""
        """What the client says that it connected to."""
        self.chain = b""
        """The client's certificate and its issuers; empty on a plain channel."""
        self.response_bytes = limits.RESPONSE_BYTES
        self.expires = inf
        self.needed_at = monotonic()
        """When it opened, or last carried a session."""
        writer.transport.set_write_buffer_limits(_CONGESTED)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    @property
    def policy(self) -> SecurityPolicy:
        return self._connection.security_policy

    @property
    def closed(self) -> bool:
        return self._closing or self._writer.is_closing()

    @property
    def opened(self) -> bool:
        """Whether it ever had a secure channel."""
        return bool(self._connection.is_open())

    @property
    def congested(self) -> bool:
        return self.closed or self._writer.transport.get_write_buffer_size() > _CONGESTED

    def has_stalled(self) -> bool:
        """Whether the client has stopped reading. Ask regularly."""
        waiting = self._writer.transport.get_write_buffer_size()
        if not waiting or self._written - waiting > self._taken:
            self._taken = self._written - waiting
            self._taken_at = monotonic()
        return monotonic() - self._taken_at > limits.STALL

    async def drain(self) -> None:
        """Wait while the client is slow to take what has been sent."""
        with suppress(OSError):  # the task that receives learns of that too, and ends the channel
            await self._writer.drain()

    def allow_large_requests(self) -> None:
        self._limits.max_message_size = limits.REQUEST_BYTES

    def offer(self, own_url: str) -> None:
        """Begin a connection that we have opened. The client answers with Hello, or an error."""
        self._first_kinds.append(b"ERR")
        self._write(ua_binary.uatcp_to_binary(b"RHE", _ReverseHello(self._security.uri, own_url)))

    def send(self, request_id: int, message: bytes, kind: bytes = b"MSG") -> None:
        self._write(self._connection.wrap(message, kind, request_id))

    def end(self, status: int = 0) -> None:
        """Send nothing more but this status. `close` or `linger` must follow."""
        if status:
            code = ua.StatusCode(status)
            self.ending = f"the bridge ended the connection with {code.name}"
            self._write(ua_binary.uatcp_to_binary(b"ERR", ua.ErrorMessage(code, code.name)))
        self._closing = True
        self.settled.set()

    def close(self) -> None:
        """Never waits for the client: what the system has not taken yet is dropped."""
        self._writer.transport.abort()

    async def linger(self) -> None:
        """Discard input for a moment: to close with some unread would reset, and lose the error."""
        with suppress(OSError, asyncio.IncompleteReadError):
            async with asyncio.timeout(limits.LINGER):
                if not self._writer.is_closing():
                    self._writer.write_eof()
                while True:
                    await self._reader.take(limits.CHUNK_BYTES)

    async def receive(self) -> tuple[int, Body, float] | None:
        """The next request's id, body and arrival, or None at the end. A Fault ends the channel."""
        while True:
            await asyncio.sleep(0)  # a client with many requests in the buffer takes turns too
            await self._writer.drain()
            kind, chunk, arrived = await self._next_chunk()
            if kind == b"CLO" or self.closed:
                return None
            if kind == b"ERR":
                error = Body(chunk[8:]).take(ua.ErrorMessage)
                reason = printable(f"{error.Error.name} {error.Reason or ''}".strip()[:200])
                self.ending = f"the client refused with {reason}"
                return None
            if kind == b"HEL":
                self._greet(Body(chunk[8:]).take(ua.Hello))
            elif kind == b"OPN":
                await self._open(chunk)
            else:
                arrived = min(arrived, self._begun_at)
                self._begun_at = arrived if chunk.startswith(b"MSGC") else inf
                if message := self._connection.unwrap(chunk):
                    return message.request_id(), Body(bytes(message.body())), arrived

    async def _next_chunk(self) -> tuple[bytes, bytes, float]:
        start, arrived = await self._reader.take(_START.size)
        kind, part, size = _START.unpack(start)
        expected = [b"OPN"] if self.greeted else self._first_kinds
        if self.opened:
            expected = [b"MSG", b"OPN", b"CLO"]
        parts = b"FCA" if kind == b"MSG" else b"F"
        smallest = _SMALLEST_ERROR if kind == b"ERR" else _SMALLEST_CHUNK
        if kind not in expected or part not in parts or size < smallest:
            raise Fault(Status.BadTcpMessageTypeInvalid)
        if size > self._limits.max_recv_buffer:
            raise Fault(Status.BadTcpMessageTooLarge)
        rest, _ = await self._reader.take(size - _START.size)
        return kind, start + rest, arrived

    def _greet(self, hello: ua.Hello) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _SMALLEST_BUFFER:
            raise Fault(Status.BadTcpNotEnoughResources)
        if len((hello.EndpointUrl or "").encode()) > _LONGEST_URL:
            raise Fault(Status.BadTcpEndpointUrlInvalid)
        self.greeted = True
        self.needed_at = monotonic()  # a spare connection has waited for this
        self.url = hello.EndpointUrl or ""
        self._client_limits = (hello.MaxMessageSize, hello.MaxChunkCount)
        self._limits.max_recv_buffer = min(hello.SendBufferSize, limits.CHUNK_BYTES)
        self._limits.max_send_buffer = min(hello.ReceiveBufferSize, limits.CHUNK_BYTES)
        answer = ua.Acknowledge(
            ReceiveBufferSize=self._limits.max_recv_buffer,
            SendBufferSize=self._limits.max_send_buffer,
            MaxMessageSize=limits.REQUEST_BYTES,
            MaxChunkCount=self._limits.max_chunk_count,
        )
        self._write(ua_binary.uatcp_to_binary(b"ACK", answer))

    async def _open(self, chunk: bytes) -> None:
        rest = Body(chunk[12:])
        header = rest.take(ua.AsymmetricAlgorithmHeader)
        if len(rest) > _LARGEST_OPEN:
            raise Fault(Status.BadTcpMessageTooLarge)
        renewal = self.opened
        uri = header.SecurityPolicyURI
        if not renewal:
            self._connection.set_policy_factories(self._security.factories(uri))
            if uri != SecurityPolicyNone.URI:
                await self._security.admit(header.SenderCertificate or b"", self.peer.host)
                self.chain = header.SenderCertificate
        message = self._connection.unwrap(chunk)
        assert message  # its one chunk is a final one
        request = Body(bytes(message.body())).take(ua.OpenSecureChannelRequest)
        if request.TypeId != ua.OpenSecureChannelRequest().TypeId:
            raise Fault(Status.BadServiceUnsupported)
        self._check_open(request.Parameters, uri, renewal)
        response = ua.OpenSecureChannelResponse(Parameters=self._issue_token(request.Parameters))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        self.send(message.request_id(), encode(response), b"OPN")
        self.settled.set()

    def _check_open(self, asked: ua.OpenSecureChannelParameters, uri: str, renewal: bool) -> None:
        kinds = ua.SecurityTokenRequestType
        if asked.RequestType != (kinds.Renew if renewal else kinds.Issue):
            raise Fault(Status.BadRequestTypeInvalid)
        if not renewal:
            if not any(f.mode == asked.SecurityMode for f in self._security.factories(uri)):
                raise Fault(Status.BadSecurityModeRejected)
            self._connection.select_policy(uri, self.chain, asked.SecurityMode)
        if (uri, asked.SecurityMode) != (self.policy.URI, self.policy.Mode):
            raise Fault(Status.BadSecurityPolicyRejected)
        if self.chain and len(asked.ClientNonce or b"") != self.policy.secure_channel_nonce_length:
            raise Fault(Status.BadNonceInvalid)

    def _issue_token(self, asked: ua.OpenSecureChannelParameters) -> ua.OpenSecureChannelResult:
        lifetime = limits.clamp(asked.RequestedLifetime / 1000 or inf, limits.CHANNEL_LIFETIME)
        asked.RequestedLifetime = round(lifetime * 1000)
        self.expires = monotonic() + max(lifetime * 1.25, lifetime + limits.STALL)
        token = self._connection.issue_token(asked)
        size, chunks = self._client_limits
        per_chunk = MessageChunk.max_body_size(
            self.policy.symmetric_cryptography, self._limits.max_send_buffer
        )
        self.response_bytes = min(filter(None, (size, chunks * per_chunk, limits.RESPONSE_BYTES)))
        return token

    def _write(self, data: bytes) -> None:
        if not self.closed:
            self._written += len(data)
            self._writer.write(data)
