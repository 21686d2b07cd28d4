"""The Subscription service set."""

from collections.abc import Callable
from dataclasses import dataclass

from asyncua import ua

from bridge.opcua.services.dispatch import Service, Way
from bridge.opcua.sessions import Session
from bridge.opcua.subscriptions.registry import Registry
from bridge.opcua.subscriptions.subscription import Subscription
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.encoding import EMPTY, array, each, uint32
from bridge.opcua.wire.request import ServiceRequest


@dataclass
class SubscriptionServices:
    registry: Registry

    def table(self) -> list[Service]:
        return [
            Service("CreateSubscription", self.create),
            Service("ModifySubscription", self.modify),
            Service("SetPublishingMode", self.set_mode),
            Service("DeleteSubscriptions", self.delete),
            Service("Publish", self.publish, Way.DEFERRED),
            Service("Republish", self.republish),
            Service("TransferSubscriptions", self.transfer),
        ]

    async def create(self, session: Session, asked: ua.CreateSubscriptionParameters) -> bytes:
        subscription = self.registry.create(session.publisher)
        subscription.enabled = asked.PublishingEnabled
        return uint32(subscription.id) + subscription.configure(asked)

    async def modify(self, session: Session, asked: ua.ModifySubscriptionParameters) -> bytes:
        return session.publisher.subscription(asked.SubscriptionId).configure(asked)

    async def set_mode(self, session: Session, asked: ua.SetPublishingModeParameters) -> bytes:
        def switch(subscription: Subscription) -> None:
            subscription.enabled = asked.PublishingEnabled

        return await _each(session, asked.SubscriptionIds, switch)

    async def delete(self, session: Session, asked: ua.DeleteSubscriptionsParameters) -> bytes:
        return await _each(session, asked.SubscriptionIds, self.registry.delete)

    async def publish(
        self, session: Session, asked: ua.PublishParameters, request: ServiceRequest
    ) -> None:
        session.publisher.publish(request, asked.SubscriptionAcknowledgements)

    async def republish(self, session: Session, asked: ua.RepublishParameters) -> bytes:
        sent = session.publisher.subscription(asked.SubscriptionId).sent
        if asked.RetransmitSequenceNumber not in sent:
            raise Fault(Status.BadMessageNotAvailable)
        return sent[asked.RetransmitSequenceNumber]

    async def transfer(self, session: Session, asked: ua.TransferSubscriptionsParameters) -> bytes:
        taken: dict[Subscription, None] = {}

        def take_over(number: int) -> bytes:
            subscription = self.registry.transfer(number, session.publisher)
            taken[subscription] = None
            return uint32(Status.Good) + array([uint32(n) for n in subscription.sent])

        pace = session.pace()
        answer = await each(pace, session.room, asked.SubscriptionIds, take_over, _not_transferred)
        if asked.SendInitialValues:
            for subscription in taken:
                await subscription.resend(pace)
        return answer


def _not_transferred(status: int) -> bytes:
    return uint32(status) + EMPTY


async def _each(session: Session, numbers: list[int], act: Callable[[Subscription], None]) -> bytes:
    def perform(number: int) -> bytes:
        act(session.publisher.subscription(number))
        return uint32(Status.Good)

    return await each(session.pace(), session.room, numbers, perform)
