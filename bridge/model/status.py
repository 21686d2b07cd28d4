"""How a device is doing, and the tags that every device has."""

from enum import IntEnum, StrEnum
from typing import NamedTuple

from bridge.model.field import states_of
from bridge.model.spec import Kind, TagSpec
from bridge.model.types import DataType


class Health(IntEnum):
    """NAMUR NE 107, with the numbers of OPC UA DI."""

    NORMAL = 0
    FAILURE = 1
    CHECK_FUNCTION = 2
    OFF_SPEC = 3
    MAINTENANCE_REQUIRED = 4


class Link(StrEnum):
    STARTING = "starting"
    """The bridge has only just begun to ask, which is no reason for an alarm."""
    UP = "up"
    DOWN = "down"


class Status(NamedTuple):
    link: Link
    health: Health
    reason: str
    """Why the health is not normal, in plain words; empty when it is."""
    since: float
    """When the link or the health last changed, in seconds since the epoch."""


def _own(name: str, type_: DataType, description: str) -> TagSpec:
    return TagSpec(type_, description, name=name, kind=Kind.DIAGNOSTIC)


CONNECTED = _own("connected", DataType.BOOL, "The sensor answers")
HEALTH = _own("health", DataType.INT32, "Condition after NAMUR NE 107")
HEALTH.states = states_of(Health)
COUNTERS = (
    _own("requests", DataType.UINT32, "Requests sent"),
    _own("timeouts", DataType.UINT32, "Requests that got no answer"),
    _own("bad_frames", DataType.UINT32, "Damaged or unexpected frames and runs of noise"),
    _own("reconnects", DataType.UINT32, "Times the sensor came back"),
    _own("writes", DataType.UINT32, "Writes and commands sent"),
)
BRIDGE_TAGS = (CONNECTED, HEALTH, *COUNTERS)
"""Kept by the bridge itself, so they stay Good while the sensor is gone."""
