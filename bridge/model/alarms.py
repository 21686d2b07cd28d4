"""The state of alarms. The servers only show it, so an acknowledgement on one holds on all."""

from collections.abc import Iterable, Iterator
from enum import Enum
from random import Random
from time import time
from typing import NamedTuple

from bridge.model.audit import Audit, AuditEntry, Caller
from bridge.model.errors import RequestError, UnknownName
from bridge.model.sample import Quality
from bridge.model.signal import Signal
from bridge.model.spec import Role
from bridge.model.status import Health, Link, Status
from bridge.model.text import suggest

OCCURRENCE_BYTES = 12
MAX_COMMENT = 1000
LIMIT_SUFFIX = "Alarm"
"""A limit's tag has its name, so where both stand side by side, this is added to the alarm's."""
# An occurrence is no secret. Each call for the system's random bytes lets go of the interpreter's
# lock for an instant, and a thread that does so all the time keeps the loop from getting it.
_random_bytes = Random().randbytes


class Threshold(NamedTuple):
    value: float
    is_high: bool
    deadband: float
    delay: float
    watched: str
    """The path of the tag that is held against it. Empty for a longer expression."""


class AlarmKind(NamedTuple):
    name: str
    severity: int
    raised: str
    """Follows the device's name in the message, as `cleared` does."""
    cleared: str
    input: str
    """The device's tag that shows the same."""
    causes: int = 10
    """How many different causes are announced while it stays active."""
    latches: bool = False
    """It always stays until it is acknowledged, whatever the device's other alarms do."""
    threshold: Threshold | None = None
    """Of a limit. Its `raised` and `cleared` are whole messages."""

    @property
    def is_high(self) -> bool:
        return self.threshold is not None and self.threshold.is_high


# Each attempt to reach a sensor may fail in other words, but it is one outage.
LINK_LOST = AlarmKind("LinkLost", 900, "does not answer", "answers again", "connected", causes=1)
DEVICE_FAULT = AlarmKind("DeviceFault", 700, "has a fault", "has no fault", "health")
WARNING = AlarmKind("Warning", 400, "warns", "has no warning", "health")
STATUS_ALARMS = (LINK_LOST, DEVICE_FAULT, WARNING)


class Objection(Enum):
    """Why an acknowledgement or comment is refused. The values are the audit log's words."""

    ROLE = "BadUserAccessDenied"
    OTHER_OCCURRENCE = "BadEventIdUnknown"
    ACKNOWLEDGED = "BadConditionBranchAlreadyAcked"


_EXPLANATIONS = {
    Objection.ROLE: "needs the role operator",
    Objection.OTHER_OCCURRENCE: "has been raised anew; look at it again",
    Objection.ACKNOWLEDGED: "needs no acknowledgement any more",
}


class RemarkRefused(RequestError):
    def __init__(self, path: str, objection: Objection) -> None:
        super().__init__(f"{path} {_EXPLANATIONS[objection]}")
        self.objection = objection


class Alarm:
    """It is retained while it is active or waits to be acknowledged.

    Each time that it becomes active is a new occurrence. An acknowledgement names the occurrence,
    so it never covers a later one, which the operator has not seen.
    """

    __slots__ = (
        "_causes",
        "_owner",
        "_worded",
        "acknowledged",
        "active",
        "comment",
        "kind",
        "occurrence",
        "quality",
        "since",
        "user",
    )

    def __init__(self, kind: AlarmKind, owner: "Alarms") -> None:
        self.kind = kind
        self.active = False
        self.acknowledged = True
        self.occurrence = _random_bytes(OCCURRENCE_BYTES)
        self.since = 0.0
        """When the latest occurrence began, in seconds since the epoch."""
        self.comment = ""
        self.user = ""
        """Who last acknowledged or commented on this occurrence."""
        self.quality = Quality.GOOD
        """Not Good while its source cannot be sure whether it should be active."""
        self._causes: tuple[str, ...] = ()
        self._owner = owner
        self._worded = kind
        """Gives a limit's message. An edited one is not said before a value has borne it out."""

    @property
    def path(self) -> str:
        return f"{self._owner.device}.{self.kind.name}"

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged

    @property
    def message(self) -> str:
        if self.kind.threshold:
            return self._worded.raised if self.active else self._worded.cleared
        if not self.active:
            return f"{self._owner.device} {self.kind.cleared}"
        raised = f"{self._owner.device} {self.kind.raised}"
        return f"{raised}: {self._causes[-1]}" if self._causes[-1] else raised

    def follow(self, active: bool, cause: str = "", quality: Quality = Quality.GOOD) -> None:
        """Its source calls this as often as it likes. Only a change is announced."""
        is_news = quality is not self.quality
        self.quality = quality
        if active and self._worded.raised != self.kind.raised:
            self._worded = self.kind
            is_news = True
        if active and not self.active:
            self._begin(cause)
        elif active and cause not in self._causes and len(self._causes) < self.kind.causes:
            self._causes += (cause,)
        elif self.active and not active:
            self.active = False
            self.acknowledged |= not (self.kind.latches or self._owner.latching)
        elif not is_news:
            return
        self._owner.changed.emit(self)

    def go_blind(self, quality: Quality) -> None:
        """It stays as it is until the next `follow`."""
        if quality is not self.quality:
            self.quality = quality
            self._owner.changed.emit(self)

    def edit(self, kind: AlarmKind) -> None:
        self.kind = kind
        if not self.retained:
            self._worded = kind

    def acknowledge(self, occurrence: bytes, comment: str, caller: Caller) -> None:
        """Raises RemarkRefused."""
        self._remark(occurrence, comment, caller, acknowledging=True)

    def add_comment(self, occurrence: bytes, comment: str, caller: Caller) -> None:
        """Raises RemarkRefused."""
        self._remark(occurrence, comment, caller, acknowledging=False)

    def _begin(self, cause: str) -> None:
        self.active = True
        self.acknowledged = False
        self.occurrence = _random_bytes(OCCURRENCE_BYTES)
        self.since = time()
        self.comment = ""
        self.user = ""
        self._causes = (cause,)

    def _remark(self, occurrence: bytes, comment: str, caller: Caller, acknowledging: bool) -> None:
        comment = comment[:MAX_COMMENT]
        objection = self._objection(occurrence, caller, acknowledging)
        path = f"{self.path}.{'Acknowledge' if acknowledging else 'AddComment'}"
        result = objection.value if objection else "Good"
        self._owner.audit.record(
            AuditEntry(time(), caller, path, None, f"{comment!r:.200}", result)
        )
        if objection:
            raise RemarkRefused(self.path, objection)
        self.acknowledged |= acknowledging
        self.comment = comment or self.comment
        self.user = caller.user
        self._owner.changed.emit(self)

    def _objection(
        self, occurrence: bytes, caller: Caller, acknowledging: bool
    ) -> Objection | None:
        if caller.role < Role.OPERATOR:
            return Objection.ROLE
        if occurrence != self.occurrence:
            return Objection.OTHER_OCCURRENCE
        if acknowledging and self.acknowledged:
            return Objection.ACKNOWLEDGED
        return None


class Alarms:
    """The alarms of one device: three that follow its status, and any that a source adds."""

    __slots__ = ("_by_name", "audit", "changed", "device", "latching")

    def __init__(self, device: str, audit: Audit) -> None:
        self.device = device
        self.audit = audit
        self.latching = False
        self.changed: Signal[Alarm] = Signal()
        self._by_name = {kind.name: Alarm(kind, self) for kind in STATUS_ALARMS}

    def __iter__(self) -> Iterator[Alarm]:
        return iter(self._by_name.values())

    def add(self, kind: AlarmKind) -> Alarm:
        """Like its tags, a device's alarms must be complete before a server shows the device."""
        if kind.name in self._by_name:
            raise ValueError(f"{self.device} already has an alarm {kind.name}")
        self._by_name[kind.name] = Alarm(kind, self)
        return self._by_name[kind.name]

    def keep_only(self, kinds: Iterable[AlarmKind]) -> None:
        """Have these besides the three. One whose name and direction stay keeps its state."""
        old = self._by_name
        self._by_name = {}
        for kind in (*STATUS_ALARMS, *kinds):
            alarm = old.get(kind.name)
            if alarm is None or alarm.kind.is_high != kind.is_high:
                alarm = Alarm(kind, self)
            alarm.edit(kind)
            self._by_name[kind.name] = alarm

    def named(self, name: str) -> Alarm:
        if name not in self._by_name:
            hint = suggest(name, self._by_name, f"{self.device}.")
            raise UnknownName(f"unknown alarm {self.device}.{name}{hint}")
        return self._by_name[name]

    def latch(self, latching: bool) -> None:
        """Set whether an alarm that has cleared stays until it is acknowledged."""
        self.latching = latching
        for alarm in self:
            if alarm.retained and not (alarm.active or latching or alarm.kind.latches):
                alarm.acknowledged = True
                self.changed.emit(alarm)

    def follow_status(self, status: Status) -> None:
        link, health, reason, _ = status
        if link is Link.STARTING:
            return
        self._by_name[LINK_LOST.name].follow(link is Link.DOWN, reason)
        # A sensor that has fallen silent has not said that its fault or warning is over.
        if link is Link.UP:
            warns = health not in (Health.NORMAL, Health.FAILURE)
            self._by_name[DEVICE_FAULT.name].follow(health is Health.FAILURE, reason)
            self._by_name[WARNING.name].follow(warns, reason)
