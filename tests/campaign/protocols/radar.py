"""The iSYS-6030. Only the request tells which setting a reply holds."""

import struct

from bridge.drivers.isys6030.sim_settings import OUTPUT_FIELDS, WORDS

_VERSIONS = {0x0101: "firmware_version", 0x0102: "hardware_version", 0x0220: "bootloader_version"}
_START = b"\0\0"
_TEMPERATURE = b"\1\x09"
_OUTPUT = b"\x07\x0c"


def requests(data):
    while data:
        end = size(data) or len(data)
        yield data[:end]
        data = data[end:]


def addressee(request):
    return request[4]


def order(request):
    function = request[6]
    data = request[7:-2]
    if function in (0xD3, 0xD5) and len(data) == 4:
        word = WORDS[function - 1, int.from_bytes(data[:2])]
        return word.name, _scaled(word, data[2:])
    # The driver starts a radar by itself, when it finds it stopped.
    if function in (0xBC, 0xD5, 0xDF) or (function == 0xD1 and data not in (_START, _TEMPERATURE)):
        return f"function {function:X}", data.hex()
    return None


def refusal(request):
    body = bytes([1, addressee(request), 0xFD])
    return b"\x68\3\3\x68" + body + bytes([sum(body) % 256, 0x16])


def size(data):
    if len(data) < 9 or data[:4] != bytes([0x68, data[1], data[1], 0x68]):
        return 0
    end = data[1] + 6
    return end if data[end - 2 : end] == bytes([sum(data[4 : end - 2]) % 256, 0x16]) else 0


def values(request, reply):
    function = reply[6]
    data = reply[7:-2]
    if function == 0xD9:
        return _targets(data)
    if function == 0xD0:
        name, _, serial_number = data[:-1].decode("latin-1").rpartition("_")
        return {"device_name": name, "serial_number": serial_number}
    return _answer(function, request[7:-2], data) if data else {}


def _answer(function, asked, data):
    if function == 0xD1:
        return {"temperature": int.from_bytes(data[:2], signed=True) / 100}
    if function == 0xD6 and len(data) == 2:
        return {"product_code": int.from_bytes(data)}
    if function == 0xD6:
        major, places, minor = struct.unpack(">HHH", data)
        return {_VERSIONS[int.from_bytes(asked)]: f"{major}.{str(minor).zfill(places)}"}
    if asked.startswith(_OUTPUT):
        number, *fields = struct.unpack(">BBBBf", data)
        return {f"output{number}.{n}": v for n, v in zip(OUTPUT_FIELDS, fields, strict=True)}
    word = WORDS[function, int.from_bytes(asked)]
    return {word.name: _scaled(word, data)}


def _scaled(word, data):
    number = int.from_bytes(data, signed=True)
    return number / 10 if word.in_tenths else number


def _targets(data):
    rows = list(struct.iter_unpack(">hI", data[2:]))[: data[1]]
    signals = tuple(signal / 100 for signal, _ in rows)
    distances = tuple(micrometres / 1e6 for _, micrometres in rows)
    stated = {"target_count": len(rows), "target_signals": signals, "target_distances": distances}
    return stated | {"distance": distances[0], "signal": signals[0]} if rows else stated
