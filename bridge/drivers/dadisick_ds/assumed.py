"""What the manual leaves open. None of this has been confirmed on a sensor."""

from bridge.model import units

VELOCITY_UNIT = units.METRE_PER_SECOND
ACCELERATION_UNIT = units.METRE_PER_SECOND_SQUARED

SUMMARY_FLAG = "error_status"
"""Set along with each of the four error flags, so that a healthy poll need not read those."""

SSI_ERROR_SOURCES = {
    "ssi_laser_service_setup": "laser_prefail_warning",
    "ssi_temperature_service_setup": "temperature_prefail_warning",
    "ssi_level_service_setup": "level_prefail_warning",
    "ssi_ready_service_setup": "ready_service_state",
    "ssi_plausibility_service_setup": "plausibility_prefail_warning",
    "ssi_mf1_service_setup": "mf1_active_status",
    "ssi_mf2_service_setup": "mf2_active_status",
}
"""An event of 4.2.2 sets the error bit only if its setting is on, and this flag shows the event."""

SSI_LOWEST_COUNT = 0
"""The manual gives no word for a negative distance, so none is computed."""

PRESET_ACTS = True
"""Writing `distance_preset` moves the offset at once, so that the present position reads as the
preset. Section 3.5.42 gives the formula, but not the moment."""

SAVE_METHOD = 0x00CA
"""`storeParameterPage` of SICK's DL100, whose protocol this is. The manual does not list it."""

MANUAL_FIRMWARE = "V001.002.082"
MOVED_BY_FIRMWARE = ("velocity",)
"""In most of SICK's firmware tables, the manual's index for it belongs to another variable."""

DEVICE_TYPES = r"DS(?![A-Z])|DL100"
"""How a DS's name begins in its answer to a scan: as in the manual's text, or in its captures."""

REBOOT_DROPS_LINK_WITHIN = 1.5
"""Seconds."""
