"""What the server allows. docs/opcua.md lists these, and ServerCapabilities advertises them."""

CONNECTIONS = 200
LINGERING = 20
"""Refused connections that stay open for a moment, so that their client gets the status."""
REVERSE_CLIENTS = 20
REVERSE_WITHOUT_SESSION = 4
"""Connections to one of them."""
# One client may hold four fifths of each total, so that it never locks the others out.
SESSIONS = 125
SESSIONS_PER_CLIENT = 100
SUBSCRIPTIONS = 1250
SUBSCRIPTIONS_PER_CLIENT = 1000
SUBSCRIPTIONS_PER_SESSION = 200
ITEMS = 312_500
ITEMS_PER_CLIENT = 250_000
ITEMS_PER_SESSION = 100_000
EVENT_ITEMS = 2500
EVENT_ITEMS_PER_CLIENT = 2000
PROMPT_ITEMS = 8
"""Of one variable, that hear of a change within the poll. The others follow under the budget."""
PROMPT_LINKS = 32
"""An item that triggers more than these follows under the budget too."""
LINKS_PER_SUBSCRIPTION = 10_000

NODES_PER_REQUEST = 10_000
NODES_PER_WRITE = 1000
"""Also for Call and HistoryRead."""
SLOW_REQUESTS = 256
"""Write, Call and HistoryRead requests of one session that are not answered yet."""
LINEUP = 256
"""Other requests of one session that are not answered yet. Then its connection is not read."""
WRITES_IN_LINE = 16
"""Of one session, for one device. The rest wait on our side, which leaves room for others."""
REFERENCES_PER_NODE = 1000
BROWSE_CONTINUATIONS = 100
PATH_LENGTH = 32
SELECT_CLAUSES = 500
WHERE_OPERANDS = 200

CHUNK_BYTES = 65_535
REQUEST_BYTES = 4 * 2**20
REQUEST_BYTES_BEFORE_LOGIN = 2**16
LINEUP_BYTES = 2 * REQUEST_BYTES
RESPONSE_BYTES = 16 * 2**20

QUEUE_SIZE = 10_000
INBOX = 8000
"""Changes that wait in one subscription's inbox. Older ones move to their items' queues."""
NARROW_INBOX = 500
"""The same, while those queues hold more than one message takes."""
EVENT_QUEUE_SIZE = 1000
"""The default, and the least: a ConditionRefresh must fit."""
PUBLISH_REQUESTS = 100
NOTIFICATION_BYTES = 2**16
"""Of one Publish response; the rest follows in the next."""
RETRANSMISSIONS = 200
BACKLOG_BYTES = 100 * 2**20
"""Queued and unacknowledged notifications of all subscriptions together."""

# Times, in seconds.
SAMPLING_INTERVAL = (0.005, 3600.0)
"""And 0, for every change."""
POLLING_INTERVAL = 0.1
"""The shortest for the few values that are computed when asked for, such as the server's time."""
PUBLISHING_INTERVAL = (0.01, 1200.0)
SUBSCRIPTION_LIFETIME = (1.0, 3600.0)
SESSION_TIMEOUT = (1.0, 3600.0)
CHANNEL_LIFETIME = (1.0, 3600.0)
TIME_TO_LOG_IN = 60.0
STALL = 10.0
"""How long a client may take none of the bytes that wait for it."""
BEHIND = 1.0
"""How long notifications may wait for a client before it counts as being behind."""
FOLLOWER_LAG = 5.0
"""How long a change is kept for items that follow under the budget."""
TRUST_CHECK = 2.0
LINGER = 1.0
DIAL = 10.0
REDIAL = (1.0, 30.0)
"""The wait after a failed reverse connection doubles from the first to the second."""
SPARE_KEPT = 5.0
"""A client that closes a spare connection sooner has refused it."""


def clamp(value: float, bounds: tuple[float, float]) -> float:
    """NaN gives the lower bound."""
    return min(value, bounds[1]) if value >= bounds[0] else bounds[0]
