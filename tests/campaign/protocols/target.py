"""The Hamar targets. A request is one byte, and one packet holds everything."""

import struct


def requests(data):
    return [bytes([byte]) for byte in data]


def addressee(request):
    return request[0]


def order(request):
    return None


def size(data):
    end = data[1] if len(data) > 1 else 0
    if data[0] != 64 or end not in (18, 22) or len(data) < end:
        return 0
    total = sum(data[: end - 2]) + int.from_bytes(data[end - 2 : end], "little")
    return 0 if total % 65536 else end


def values(request, reply):
    fields = struct.unpack("<2xBHBxBhhHhhh2x", reply)
    kind, serial_number, state, status, up, up_offset, millivolts, sixteenths, *across = fields
    model, counts = {19: ("A-1519", 2), 20: ("A-1520", 4)}[kind]
    return {
        "model": model,
        "serial_number": serial_number,
        "calibrated": state == 3,
        "light_level": status // 16,
        "background_light": status // 4 % 4,
        "usb_active": bool(status & 2),
        "laser_detected": not status & 1,
        "vertical": up / counts,
        "vertical_center_offset": up_offset / counts,
        "horizontal": across[0] / counts,
        "horizontal_center_offset": across[1] / counts,
        "battery": millivolts / 1000,
        "temperature": sixteenths / 16,
    }
