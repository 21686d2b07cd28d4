"""How far one poll's distance can be trusted, given the flags that were read after it."""

from collections.abc import Mapping
from operator import itemgetter
from typing import TypeAlias

from bridge.drivers.api import Health, Quality, Value
from bridge.drivers.dadisick_ds import assumed
from bridge.drivers.dadisick_ds.known import Known
from bridge.drivers.dadisick_ds.variables import PRESET_INPUT

Readings: TypeAlias = Mapping[str, Value | Quality]
"""By tag name. A variable that the sensor would not give is there as a Bad quality."""

MOTION = ("distance", "velocity", "acceleration")
FAULTS = ("laser_error", "temperature_error")
BEAM_ERRORS = ("level_error", "plausibility_error")
ERRORS = FAULTS + BEAM_ERRORS
EXTRAPOLATED = "plausibility_prefail_warning"
READY = "ready_status"
MF1_SETTINGS = ("global_function_mf", "function_mf1")
# In the order in which a break raises them, so that one that turns into an error is not missed.
FLAGS = (EXTRAPOLATED, assumed.SUMMARY_FLAG, "laser_on_status")
POLLED = (*MOTION, *FLAGS)
"""What every poll reads. One that has found trouble reads the ERRORS too."""
_flags_of = itemgetter(*FLAGS)
_ALL_CLEAR = (False, False, True)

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
    if len(poll) == len(POLLED) and _flags_of(poll) == _ALL_CLEAR:
        return Quality.GOOD  # as nearly always, and the rules below would only find the same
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


def beam_is_free(poll: Readings, flags: Quality) -> bool:
    """Whether the sensor says so in so many words."""
    return flags is Quality.GOOD and all(poll[name] is False for name in BEAM_ERRORS)


def ignores_preset(known: Known) -> bool:
    """Whether a signal at MF1 is sure not to apply `distance_preset`."""
    enabled, function = MF1_SETTINGS
    if known.value(enabled) is False and known.is_recent(enabled):
        return True
    return known.value(function) not in (None, PRESET_INPUT) and known.is_recent(function)
