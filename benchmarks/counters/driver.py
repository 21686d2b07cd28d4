"""The request is one byte. The reply is a start byte and 100 doubles."""

import struct

from bridge.drivers import api

COUNT = 100
_REPLY = struct.Struct(f"<x{COUNT}d")
_FRAMING = api.Framing(
    b"!", _REPLY.size, lambda data: _REPLY.size if len(data) == _REPLY.size else api.MORE
)
_REQUEST = api.Request(b"?", _FRAMING, _REPLY.unpack)
_TAGS = [api.Measurement(api.DataType.FLOAT64, "A counter", name=f"v{n}") for n in range(COUNT)]


class Counters(api.Driver):
    """100 counters, for benchmarks."""

    manufacturer = "none"
    model = "counters"

    @classmethod
    def profile(cls, options: api.Options) -> api.Profile:
        return api.Profile(poll=0.1, timeout=1, tcp_port=1)

    @api.reads(*_TAGS)
    async def measure(self) -> api.Values:
        return dict(zip(_TAGS, await self.ask(_REQUEST), strict=True))
