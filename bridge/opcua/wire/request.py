"""A request that waits for its one answer."""

from collections.abc import Callable
from math import inf

from asyncua import ua

from bridge.opcua.values import Status
from bridge.opcua.wire.channel import SecureChannel
from bridge.opcua.wire.encoding import RESPONSE_HEADER_BYTES, response_header

_FAULT = ua.ObjectIds.ServiceFault_Encoding_DefaultBinary


class ServiceRequest:
    __slots__ = (
        "_failed",
        "_id",
        "answered",
        "arrived",
        "channel",
        "deadline",
        "handle",
        "response_bytes",
        "token",
    )

    def __init__(
        self,
        channel: SecureChannel,
        request_id: int,
        header: ua.RequestHeader,
        arrived: float,
        failed: Callable[[int], None],
    ) -> None:
        """`failed` is told the status if the answer is a fault."""
        self._failed = failed
        self.channel = channel
        self._id = request_id
        self.handle: int = header.RequestHandle
        self.token: ua.NodeId = header.AuthenticationToken
        self.arrived = arrived
        """The earliest time at which it may have come, by the monotonic clock."""
        self.deadline: float = arrived + (header.TimeoutHint / 1000 or inf)
        """When the client gives up."""
        self.response_bytes = channel.response_bytes
        """The least of what the client's Hello and its session allow, and of our own limit."""
        self.answered = False

    @property
    def room(self) -> int:
        """How many bytes the response's body may have for this client. Size pages by it."""
        return self.response_bytes - RESPONSE_HEADER_BYTES

    def reply(self, type_id: int, body: bytes) -> None:
        message = response_header(type_id, self.handle) + body
        if len(message) > self.response_bytes:
            self.fail(Status.BadResponseTooLarge)
        else:
            self._send(message)

    def fail(self, status: int) -> None:
        if not self.answered:
            self._failed(status)
        self._send(response_header(_FAULT, self.handle, status))

    def _send(self, message: bytes) -> None:
        if not self.answered:
            self.answered = True
            self.channel.send(self._id, message)
