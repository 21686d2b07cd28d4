"""Everything that a driver or its protocol module needs to import."""

from bridge.drivers.api.declare import (
    Diagnostic,
    Identity,
    Measurement,
    Setting,
    Values,
    command,
    reads,
    reads_each,
    writes,
    writes_each,
)
from bridge.drivers.api.driver import Driver, Miswired, Options, Profile, at_best
from bridge.link.framing import GARBAGE, MORE, Framing, Lines, Request, Unexpected
from bridge.model import units
from bridge.model.errors import LinkLost, NoAnswer, NotSupported, OutOfRange, Refused
from bridge.model.field import Field, states_of
from bridge.model.sample import Quality, Sample, Value
from bridge.model.spec import Role, TagSpec
from bridge.model.status import Health
from bridge.model.types import DataType

__all__ = [
    "GARBAGE",
    "MORE",
    "DataType",
    "Diagnostic",
    "Driver",
    "Field",
    "Framing",
    "Health",
    "Identity",
    "Lines",
    "LinkLost",
    "Measurement",
    "Miswired",
    "NoAnswer",
    "NotSupported",
    "Options",
    "OutOfRange",
    "Profile",
    "Quality",
    "Refused",
    "Request",
    "Role",
    "Sample",
    "Setting",
    "TagSpec",
    "Unexpected",
    "Value",
    "Values",
    "at_best",
    "command",
    "reads",
    "reads_each",
    "states_of",
    "units",
    "writes",
    "writes_each",
]
