"""The RS-485 distance sensor. Only the request tells a measurement from the steps of a teach."""

import struct

RANGE_MM = (100, 600)
"""The option `range_mm` of every such device in the campaign."""

_COMMANDS = {0x92: "set_address", 0x94: "set_delay", 0x95: "teach_zero", 0x96: "teach_span"}


def requests(data):
    return [data[at : at + 8] for at in range(0, len(data), 8)]


def addressee(request):
    return request[1]


def order(request):
    if request[2] == 0x90:
        return "teach_point", 10 * request[3]
    return (_COMMANDS[request[2]], None) if request[2] in _COMMANDS else None


def size(data):
    return 8 if data[0] == 2 and data[5:8] == b"\3" + sum(data[:6]).to_bytes(2, "little") else 0


def values(request, reply):
    if request and order(request):
        return {}
    raw, temperature = struct.unpack_from("<Hb", reply, 2)
    near, far = RANGE_MM
    return {
        "raw": raw,
        "percent": 100 * raw / 1023,
        "distance": near + (far - near) * raw / 1023,
        "at_limit": raw in (0, 1023),
        "temperature": temperature,
    }
