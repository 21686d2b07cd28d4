"""Answers one session's Publish requests from its subscriptions.

Invariants:

- Requests are answered oldest first, and each once. One whose client has given up gets no
  message, since nobody would read it.
- No message is made while the channel is congested. Values then wait in the items' bounded queues,
  not in the socket's buffer.
- Farewells go before all other messages, so a client soon learns that a subscription is gone.
- Messages are made under the budget, and to fit the response that carries them.
"""

from collections import deque
from collections.abc import Hashable
from math import inf
from time import monotonic, perf_counter
from typing import NamedTuple

from asyncua import ua

from bridge.model.budget import SLICE, Budget
from bridge.model.spec import Role
from bridge.opcua import limits
from bridge.opcua.subscriptions.chores import Chores
from bridge.opcua.subscriptions.subscription import Subscription
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import array, results, uint32
from bridge.opcua.wire.request import ServiceRequest

_RESPONSE = ua.ObjectIds.PublishResponse_Encoding_DefaultBinary
_HEAD_BYTES = 9
"""Of a response, before its message and without the available sequence numbers."""
_LEAST_ROOM = 128
"""Enough for a farewell, or for a value that is only a status."""


class _Waiting(NamedTuple):
    request: ServiceRequest
    acknowledged: bytes
    """The encoded results of its acknowledgements."""


class Publisher:
    def __init__(self, budget: Budget, client: Hashable) -> None:
        self.client = client
        self.chores = Chores(budget, client)
        self.subscriptions: dict[int, Subscription] = {}
        self.waiting: deque[_Waiting] = deque()
        self.role = Role.NONE
        self.owner = object()
        """Who may take its subscriptions over."""
        self.abandoned = False
        """Its session has ended."""
        self._budget = budget
        self._has_asked_for_turn = False
        self._requested_at = -inf
        self._ready: dict[Subscription, None] = {}
        self._farewells: deque[tuple[int, bytes]] = deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)

    @property
    def item_count(self) -> int:
        return sum(len(subscription.items) for subscription in self.subscriptions.values())

    @property
    def is_silent(self) -> bool:
        return not self.waiting and monotonic() - self._requested_at > limits.BEHIND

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
        if request.room - 4 * len(acknowledgements) < _LEAST_ROOM:
            raise Fault(Status.BadResponseTooLarge)
        self._requested_at = monotonic()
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
        if not (self.subscriptions or self._farewells):
            self.refuse_requests(Status.BadNoSubscription)
        elif (self._farewells or self._ready) and self._can_answer and not self._has_asked_for_turn:
            self._has_asked_for_turn = True
            self._budget.call(self.client, self._take_turn)

    @property
    def _can_answer(self) -> bool:
        return bool(self.waiting) and not self.waiting[0].request.channel.congested

    def _take_turn(self) -> None:
        self._has_asked_for_turn = False
        until = perf_counter() + SLICE
        while (self._farewells or self._ready) and (waiting := self._next_request()):
            if self._farewells:
                number, message = self._farewells.popleft()
                self._answer(waiting, number, [], False, message)
            else:
                self._send(max(self._ready, key=lambda one: one.priority), waiting)
            if perf_counter() > until:
                break
        self.serve()

    def _next_request(self) -> _Waiting | None:
        while self._can_answer:
            waiting = self.waiting.popleft()
            if monotonic() < waiting.request.deadline:
                return waiting
            waiting.request.fail(Status.BadTimeout)
        return None

    def _send(self, subscription: Subscription, waiting: _Waiting) -> None:
        room = waiting.request.room - _HEAD_BYTES - len(waiting.acknowledged)
        listed = min(len(subscription.sent) + 1, room // 16)  # in a quarter of the room at most
        message = subscription.next_message(room - 4 * listed)
        del self._ready[subscription]
        if more := subscription.has_notifications:
            self._ready[subscription] = None  # behind the others of its priority
        self._answer(waiting, subscription.id, list(subscription.sent)[-listed:], more, message)

    def _answer(
        self, waiting: _Waiting, number: int, available: list[int], more: bool, message: bytes
    ) -> None:
        head = uint32(number) + array([uint32(n) for n in available]) + bytes([more])
        waiting.request.reply(_RESPONSE, head + message + waiting.acknowledged)
