"""Answers one session's Publish requests from its subscriptions.

Invariants:

- Requests are answered oldest first, and each once. One whose client has given up gets no
  message, since nobody would read it.
- No message is made while the channel is congested. Values then wait in the items' bounded queues,
  not in the socket's buffer.
- Farewells go before all other messages, so a client soon learns that a subscription is gone.
"""

from collections import deque
from time import monotonic
from typing import NamedTuple

from asyncua import ua

from bridge.model.spec import Role
from bridge.opcua import limits
from bridge.opcua.subscriptions.subscription import Subscription
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import array, results, uint32
from bridge.opcua.wire.request import ServiceRequest

_RESPONSE = ua.ObjectIds.PublishResponse_Encoding_DefaultBinary


class _Waiting(NamedTuple):
    request: ServiceRequest
    acknowledged: bytes
    """The encoded results of its acknowledgements."""


class Publisher:
    def __init__(self) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self.waiting: deque[_Waiting] = deque()
        self.role = Role.NONE
        self.owner = object()
        """Who may take its subscriptions over."""
        self.abandoned = False
        """Its session has ended."""
        self._ready: dict[Subscription, None] = {}
        self._farewells: deque[tuple[int, bytes]] = deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)

    @property
    def item_count(self) -> int:
        return sum(len(subscription.items) for subscription in self.subscriptions.values())

    def subscription(self, number: int) -> Subscription:
        """Only its own: to this session, the subscriptions of others do not exist."""
        if number not in self.subscriptions:
            raise Fault(Status.BadSubscriptionIdInvalid)
        self.subscriptions[number].unattended = 0
        return self.subscriptions[number]

    def adopt(self, subscription: Subscription) -> None:
        self.subscriptions[subscription.id] = subscription
        subscription.outlet = self
        subscription.unattended = 0

    def release(self, subscription: Subscription, status: int | None = None) -> None:
        """With a status, the client is told why."""
        del self.subscriptions[subscription.id]
        self._ready.pop(subscription, None)
        if status is not None:
            self._farewells.append((subscription.id, subscription.farewell(status)))
        self.serve()

    def publish(
        self, request: ServiceRequest, acknowledgements: list[ua.SubscriptionAcknowledgement]
    ) -> None:
        acknowledged = results([uint32(self._acknowledge(one)) for one in acknowledgements])
        for subscription in self.subscriptions.values():
            subscription.unattended = 0
        if len(self.waiting) >= limits.PUBLISH_REQUESTS:
            self.waiting.popleft().request.fail(Status.BadTooManyPublishRequests)
        self.waiting.append(_Waiting(request, acknowledged))
        self.serve()

    def _acknowledge(self, one: ua.SubscriptionAcknowledgement) -> int:
        if one.SubscriptionId not in self.subscriptions:
            return int(Status.BadSubscriptionIdInvalid)
        known = self.subscriptions[one.SubscriptionId].sent.pop(one.SequenceNumber, None)
        return int(Status.Good if known else Status.BadSequenceNumberUnknown)

    def refuse_requests(self, status: int) -> None:
        while self.waiting:
            self.waiting.popleft().request.fail(status)

    def cancel(self, handle: int) -> int:
        cancelled = [waiting for waiting in self.waiting if waiting.request.handle == handle]
        for waiting in cancelled:
            self.waiting.remove(waiting)
            waiting.request.fail(Status.BadRequestCancelledByClient)
        return len(cancelled)

    def serve(self, ready: Subscription | None = None) -> None:
        """Answer while there are requests and messages. A slow client's values stay queued."""
        if ready:
            self._ready[ready] = None
        while (self._farewells or self._ready) and (waiting := self._next_request()):
            if self._farewells:
                number, message = self._farewells.popleft()
                self._answer(waiting, number, [], False, message)
            else:
                self._send(max(self._ready, key=lambda one: one.priority), waiting)
        if not (self.subscriptions or self._farewells):
            self.refuse_requests(Status.BadNoSubscription)

    def _next_request(self) -> _Waiting | None:
        while self.waiting and not self.waiting[0].request.channel.congested:
            waiting = self.waiting.popleft()
            if monotonic() < waiting.request.deadline:
                return waiting
            waiting.request.fail(Status.BadTimeout)
        return None

    def _send(self, subscription: Subscription, waiting: _Waiting) -> None:
        room = min(limits.NOTIFICATION_BYTES, waiting.request.response_bytes // 2)
        message = subscription.next_message(room)
        del self._ready[subscription]
        if more := subscription.has_notifications:
            self._ready[subscription] = None  # behind the others of its priority
        self._answer(waiting, subscription.id, list(subscription.sent), more, message)

    def _answer(
        self, waiting: _Waiting, number: int, available: list[int], more: bool, message: bytes
    ) -> None:
        head = uint32(number) + array([uint32(n) for n in available]) + bytes([more])
        waiting.request.reply(_RESPONSE, head + message + waiting.acknowledged)
