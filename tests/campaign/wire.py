"""A line that spoils the frames of one chosen sensor, and records what passes."""

from collections import deque
from functools import partial
from time import monotonic

from bridge.sim.bus import Bus
from bridge.sim.faults import Fault, Faults
from tests.campaign.cell import DEVICES, counting_simulator
from tests.campaign.forgeries import forgeries
from tests.campaign.record import Sent


class Wire(Bus):
    def __init__(self, port, record, random):
        self.devices = [device for device in DEVICES if device.port == port]
        self.victim = next((device for device in self.devices if device.faulted), None)
        self._device_of = {counting_simulator(device): device for device in self.devices}
        super().__init__(*self._device_of, baud=port.baud, echo=port.echo)
        self.simulator = self.simulators[self.devices.index(self.victim)] if self.victim else None
        """The victim's."""
        self.faults = Faults(random.getrandbits(32))
        self.next_replies = deque()
        """What happens to the victim's next replies."""
        self.next_requests = deque()
        self.next_confirmation = deque()
        """What happens to the reply to the next write or command that it obeys."""
        self._record = record
        self._measured = []
        for simulator, device in self._device_of.items():
            simulator.measured.watch(self._measured.append)
            simulator.obeyed.watch(partial(self._obeyed, device))

    @property
    def pending(self):
        return bool(self.next_replies or self.next_requests or self.next_confirmation)

    @property
    def free_at(self):
        """When all that has been sent so far will have arrived."""
        return self._free_at

    def heal(self):
        for queue in (self.next_replies, self.next_requests, self.next_confirmation):
            queue.clear()

    def mute(self):
        """As a loose contact: the victim hears and says nothing, but keeps its state."""
        self._off.add(self.simulator)

    def unmute(self):
        self._off.discard(self.simulator)
        self.tick()

    def receive(self, data):
        if self.next_requests:
            data = b"".join(piece for _, piece in self._spoil(self.next_requests, data))
        super().receive(data)

    def _obeyed(self, device, event):
        if device.family.driver == "isys6030" and event.name == "start":
            return  # the driver's own doing, when it finds the radar stopped
        self._record.obeyed(f"{device.name}.{event.name}", event.value)
        if device is self.victim and self.next_confirmation:
            self.next_replies.append(self.next_confirmation.pop())

    def _spoil(self, queue, data):
        self.faults.queue.append(queue.popleft())
        return self.faults.apply(data, self.simulator)

    def _send(self, sender, reply):
        if not reply:
            return
        device, pieces, forged = self._device_of[sender], [(0, reply)], []
        if device is self.victim and self.next_replies:
            is_damage = self.next_replies[0] is not Fault.WRONG_ADDRESS
            pieces = self._spoil(self.next_replies, reply)
            self._record.counts["replies spoiled"] += 1
            if is_damage:
                forged = forgeries(device.family.driver, reply, b"".join(p for _, p in pieces))
        for delay, data in pieces:
            self._queue(data, delay + len(data) * self._byte_time)
        self._note(device, forged)

    def _note(self, device, forged):
        record, sent = self._record, Sent(monotonic(), self._free_at)
        while self._measured:
            record.sent[device.path][self._measured.pop().value] = sent
            record.counts["measurements of", device.name] += 1
        for numbers in forged:
            record.counts["damage that made a valid frame"] += 1
            for path in (device.path, *(f"{device.name}.{knob.name}" for knob in device.knobs)):
                record.sent[path].update(dict.fromkeys(numbers, sent._replace(forged=True)))
