"""The DS. A reply names its variable."""

import math
import re
import struct
from functools import reduce
from operator import xor

from bridge.drivers.dadisick_ds.sim_tables import METHODS, PARAMETERS

_START = b"\2\2\2\2"
_FLAGS = {
    0x51: "ready_status warning_status error_status",
    0x55: "laser_on_status mf1_active_status mf2_active_status",
    0xA4: "laser_service_state_ssi temperature_service_state_ssi level_service_state_ssi",
    0xA9: "plausibility_service_state_ssi",
    0xCA: "laser_error temperature_error level_error plausibility_error laser_prefail_warning "
    "temperature_prefail_warning level_prefail_warning plausibility_prefail_warning",
    0xE6: "laser_service_state temperature_service_state level_service_state ready_service_state",
    0xEB: "plausibility_service_state mf1_service_state mf2_service_state",
}
"""By the index of the first in each run."""
_NUMBERS = {
    0x0A: ("distance", ">f"),
    0x0C: ("acceleration", ">f"),
    0x1E: ("temperature", ">b"),
    0x2D: ("signal_level", ">h"),
    0xA2: ("velocity", ">f"),
    0xEF: ("operating_hours", ">I"),
    0x15C: ("mf1_switch_counter", ">I"),
    0x167: ("mf2_switch_counter", ">I"),
    **{index: (parameter.name, parameter.format) for index, parameter in PARAMETERS.items()},
    **{
        index: (name, ">B")
        for first, names in _FLAGS.items()
        for index, name in enumerate(names.split(), first)
    },
}
_COUNTED_TEXTS = {0x03: "serial_number", 0x04: "firmware_version", 0xDE: "product_part_no"}
_TEXTS = {0x4A: "public_software_version", 0xA8: "public_software_version_fpga"}
_ADDRESSES = {0xAD: "ip_address", 0xAE: "subnet_mask", 0xAF: "gateway"}


def requests(data):
    while data:
        end = size(data) or len(data)
        yield data[:end]
        data = data[end:]


def addressee(request):
    return 0


def order(request):
    index = int.from_bytes(request[11:13])
    if request[8:11] == b"sWI":
        name, layout = _NUMBERS[index]
        return name, struct.unpack(layout, request[13:-1])[0]
    return (METHODS[index], None) if request[8:11] == b"sMI" else None


def refusal(request):
    body = b"sFA\0\4"
    return _START + len(body).to_bytes(4) + body + bytes([reduce(xor, body)])


def size(data):
    end = 9 + int.from_bytes(data[4:8])
    valid = data[:4] == _START and 14 <= end <= len(data) and not reduce(xor, data[8:end])
    return end if valid else 0


def values(request, reply):
    if reply[8:11] != b"sRA":
        return {}
    index = int.from_bytes(reply[11:13])
    data = reply[13:-1]
    if index not in _NUMBERS:
        return _texts(index, data.decode("latin-1"))
    name, layout = _NUMBERS[index]
    (value,) = struct.unpack(layout, data)
    if name == "distance" and math.isfinite(value):
        return {name: value, "ssi_word": _ssi_word(value, data)}
    return {name: value}


def _texts(index, text):
    if index in _COUNTED_TEXTS:
        return {_COUNTED_TEXTS[index]: text[2:].strip("\0 ")}
    if index in _TEXTS:
        return {_TEXTS[index]: text}
    if index in _ADDRESSES:
        return {_ADDRESSES[index]: re.sub(r"\b0+(?=\d)", "", text)}
    if index != 0:
        return {}
    end = 2 + ord(text[1])
    model = text[2:end].strip("\0 ")
    version = text[end + 2 :].strip("\0 ")
    return {"model": model, "device_ident": f"{model} {version}"}


def _ssi_word(metres, data):
    """In the factory's format: tenths of a millimetre in Gray code, and a clear error bit."""
    tenths = round(metres * 10_000)
    if struct.pack(">f", tenths / 10_000) != data:
        tenths = math.floor(metres * 10_000)
    return (tenths ^ tenths >> 1) << 1
