"""Counts sessions, subscriptions and refusals for the Server object (OPC 10000-5, 12.9)."""

from collections import Counter
from dataclasses import dataclass, field

from asyncua import ua

from bridge.opcua.sessions import CLOSED_BY_CLIENT, TIMED_OUT, Sessions
from bridge.opcua.subscriptions.registry import Registry
from bridge.opcua.values import Status

_SESSION_SERVICES = ("CreateSession", "ActivateSession")
_SECURITY = (
    *("BadSecurity", "BadCertificate", "BadIdentity", "BadUser", "BadNonce"),
    *("BadApplicationSignature", "BadSecureChannelIdInvalid"),
)
"""How the names of the statuses begin that refuse for a reason of security."""
_WITHDRAWN = (
    Status.BadSessionClosed,
    Status.BadSecureChannelClosed,
    Status.BadRequestCancelledByClient,
    Status.BadNoSubscription,
)
"""These end a waiting request that its client no longer needs, as at every orderly goodbye."""
_UINT32 = 2**32


@dataclass
class Diagnostics:
    sessions: Sessions
    subscriptions: Registry
    _rejected: Counter[str] = field(default_factory=Counter)
    """By the names of the summary's fields."""

    def note_refusal(self, service: str, status: int) -> None:
        """A whole request failed. `service` is empty if the request reached none."""
        if status in _WITHDRAWN:
            return
        counts = ["RejectedRequestsCount"]
        if service in _SESSION_SERVICES:
            counts.append("RejectedSessionCount")
        self._rejected.update(counts)
        if ua.StatusCode(status).name.startswith(_SECURITY):
            self._rejected.update(f"Security{name}" for name in counts)

    def summary(self) -> ua.ServerDiagnosticsSummaryDataType:
        ended = self.sessions.ended
        current = len(list(self.sessions))
        intervals = [subscription.interval for subscription in self.subscriptions]
        counts = {
            "CurrentSessionCount": current,
            "CumulatedSessionCount": current + ended.total(),
            "SessionTimeoutCount": ended[TIMED_OUT],
            "SessionAbortCount": ended.total() - ended[TIMED_OUT] - ended[CLOSED_BY_CLIENT],
            "CurrentSubscriptionCount": len(intervals),
            "CumulatedSubscriptionCount": self.subscriptions.created,
            "PublishingIntervalCount": len(set(intervals)),
            **self._rejected,
        }
        wrapped = {name: count % _UINT32 for name, count in counts.items()}
        return ua.ServerDiagnosticsSummaryDataType(**wrapped)
