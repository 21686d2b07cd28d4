"""The simulated DS's variables, copied from the manual apart from the driver's table."""

from typing import NamedTuple


class SimSetting(NamedTuple):
    name: str
    format: str
    low: int
    high: int
    default: int


def _on_off(name: str, default: int) -> SimSetting:
    return SimSetting(name, ">B", 0, 1, default)


PARAMETERS = {
    0x14A: SimSetting("distance_offset", ">i", -600_000, 300_000, 0),
    0x14B: SimSetting("distance_preset", ">i", -600_000, 300_000, 0),
    0x14D: _on_off("global_function_mf", 1),
    0x14E: SimSetting("function_mf1", ">B", 0, 4, 0),
    0x14F: _on_off("mf1_active_state", 1),
    0x150: SimSetting("function_mf2", ">B", 0, 2, 2),
    0x151: _on_off("mf2_active_state", 1),
    0x152: SimSetting("threshold_distance_mf1", ">i", -300_000, 300_000, 1990),
    0x153: SimSetting("hysteresis_distance_mf1", ">I", 1, 300_000, 10),
    0x154: SimSetting("threshold_velocity_mf1", ">H", 50, 15_000, 5000),
    0x155: SimSetting("velocity_mode_mf1", ">B", 0, 2, 2),
    0x156: _on_off("mf1_laser_service_setup", 1),
    0x157: _on_off("mf1_level_service_setup", 1),
    0x158: _on_off("mf1_temp_service_setup", 1),
    0x159: _on_off("mf1_plausib_service_setup", 1),
    0x15A: _on_off("mf1_ready_service_setup", 1),
    0x15D: SimSetting("threshold_distance_mf2", ">i", -300_000, 300_000, 1990),
    0x15E: SimSetting("hysteresis_distance_mf2", ">i", 1, 300_000, 10),
    0x15F: SimSetting("threshold_velocity_mf2", ">H", 50, 15_000, 5000),
    0x160: SimSetting("velocity_mode_mf2", ">B", 0, 2, 2),
    0x161: _on_off("mf2_laser_service_setup", 1),
    0x162: _on_off("mf2_level_service_setup", 1),
    0x163: _on_off("mf2_temp_service_setup", 1),
    0x164: _on_off("mf2_plausib_service_setup", 1),
    0x165: _on_off("mf2_ready_service_setup", 1),
    0x168: SimSetting("average_filter_distance", ">B", 0, 2, 1),
    0x16A: SimSetting("error_rejection", ">B", 0, 2, 2),
    0x16B: SimSetting("ssi_protocol", ">B", 0, 5, 0),
    0x16C: SimSetting("ssi_resolution", ">B", 0, 4, 0),
    0x16D: _on_off("ssi_laser_service_setup", 0),
    0x16E: _on_off("ssi_temperature_service_setup", 0),
    0x16F: _on_off("ssi_level_service_setup", 0),
    0x170: _on_off("ssi_ready_service_setup", 0),
    0x171: _on_off("ssi_plausibility_service_setup", 0),
    0x173: _on_off("ssi_mf1_service_setup", 0),
    0x174: _on_off("ssi_mf2_service_setup", 0),
    0x1A0: SimSetting("average_filter_velocity", ">B", 0, 2, 1),
}

METHODS = {
    0xC8: "reboot",
    0xCA: "save_settings",
    0xCE: "factory_reset",
    0xDA: "reset_mf1_counter",
    0xDB: "reset_mf2_counter",
    0xE0: "laser_on",
    0xE1: "laser_off",
}

ERRORS = {
    "laser": {"laser_fault"},
    "temp": {"overheated"},
    "level": {"blocked"},
    "plausib": {"blocked"},
}
WARNINGS = {
    "laser": {"laser_ageing"},
    "temp": {"warm"},
    "level": {"dirty"},
    "plausib": {"extrapolating"},
}
"""For each thing that the sensor watches, the scenarios that raise its flag."""

ANY_ERROR: set[str] = set().union(*ERRORS.values())
ANY_WARNING: set[str] = set().union(*WARNINGS.values())
SERVICE = {event: ERRORS[event] | WARNINGS[event] for event in ERRORS} | {"ready": {"not_ready"}}

FLAGS = {
    0x52: ANY_WARNING,
    0x53: ANY_ERROR,
    0xA4: WARNINGS["laser"],
    0xA5: WARNINGS["temp"],
    0xA6: WARNINGS["level"],
    0xA9: WARNINGS["plausib"],
    0xCA: ERRORS["laser"],
    0xCB: ERRORS["temp"],
    0xCC: ERRORS["level"],
    0xCD: ERRORS["plausib"],
    0xCE: WARNINGS["laser"],
    0xCF: WARNINGS["temp"],
    0xD0: WARNINGS["level"],
    0xD1: WARNINGS["plausib"],
    0xE6: SERVICE["laser"],
    0xE7: SERVICE["temp"],
    0xE8: SERVICE["level"],
    0xE9: SERVICE["ready"],
    0xEB: SERVICE["plausib"],
}
