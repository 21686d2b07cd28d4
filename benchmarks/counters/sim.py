import struct

from bridge.drivers.api.simulator import Simulator


class CountersSimulator(Simulator):
    polls = 0

    def receive(self, data: bytes, now: float) -> bytes:
        self.polls += 1
        return b"!" + struct.pack("<100d", *(self.polls + n / 128 for n in range(100)))
