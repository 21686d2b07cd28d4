"""How far one poll's distance can be trusted, given the flags that were read after it."""

from collections.abc import Mapping
from typing import TypeAlias

from bridge.drivers.api import Health, Quality, Value

Readings: TypeAlias = Mapping[str, Value | Quality]
"""By tag name. A variable that the sensor would not give is there as a Bad quality."""

MOTION = ("distance", "velocity", "acceleration")
FAULTS = ("laser_error", "temperature_error")
BEAM_ERRORS = ("level_error", "plausibility_error")
ERRORS = FAULTS + BEAM_ERRORS
EXTRAPOLATED = "plausibility_prefail_warning"

CONDITIONS = {
    "laser_error": ("the laser has failed", Health.FAILURE),
    "temperature_error": ("the sensor is too hot or too cold", Health.FAILURE),
    "level_error": ("too little light returns; check the beam and the reflector", Health.OFF_SPEC),
    "plausibility_error": ("no plausible distance; the beam may be blocked", Health.OFF_SPEC),
    "error_status": ("the sensor reports an error", Health.OFF_SPEC),
    "laser_prefail_warning": ("the laser may fail soon", Health.MAINTENANCE_REQUIRED),
    "temperature_prefail_warning": ("the temperature is near its limits", Health.OFF_SPEC),
    "level_prefail_warning": (
        "the signal is weak; clean the lens and the reflector",
        Health.MAINTENANCE_REQUIRED,
    ),
}


def by_flags(poll: Readings) -> Quality:
    """A flag that this firmware lacks counts as clear; one that it refuses leaves doubt."""
    raised = {name for name, value in poll.items() if value is True}
    if not raised.isdisjoint(FAULTS):
        return Quality.DEVICE_FAULT
    if poll["laser_on_status"] is False:
        return Quality.OUT_OF_SERVICE
    # An error without a cause is most likely a break that ended between two exchanges.
    if "error_status" in raised or not raised.isdisjoint(BEAM_ERRORS):
        return Quality.NO_READING
    refused = (name for name, value in poll.items() if value is Quality.DEVICE_FAULT)
    if EXTRAPOLATED in raised or any(name not in MOTION for name in refused):
        return Quality.UNCERTAIN
    return Quality.GOOD


def is_clear_zero(poll: Readings, flags: Quality) -> bool:
    """Whether the distance is 0 and the sensor says in so many words that its beam is free."""
    return (
        poll["distance"] == 0
        and flags is Quality.GOOD
        and all(poll[name] is False for name in BEAM_ERRORS)
    )
