"""The Acme H1, which stands for drivers from outside."""


def requests(data):
    return [data[at : at + 6] for at in range(0, len(data), 6)]


def addressee(request):
    return request[1]


def order(request):
    name = {3: "heater", 4: "calibrate"}.get(request[2])
    return (name, int.from_bytes(request[3:5])) if name else None


def refusal(request):
    body = bytes([0x5A, request[1], request[2] | 0x80, 0, 0])
    return body + bytes([sum(body) % 256])


def size(data):
    return 6 if len(data) >= 6 and data[0] == 0x5A and sum(data[:5]) % 256 == data[5] else 0


def values(request, reply):
    number = int.from_bytes(reply[3:5], signed=True)
    return {1: {"humidity": number / 10}, 2: {"heater": number}}.get(reply[2], {})
