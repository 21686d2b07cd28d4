"""Whatever bytes come, cut anywhere: an answer or counted noise, and the next good frame is found.

The requests and replies are all those that each driver exchanges with its simulator.
"""

import asyncio
from contextlib import suppress
from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.drivers.registry import plugins
from bridge.link.channel import Channel
from bridge.link.framing import MAX_BUFFER, Scanner
from bridge.link.line import Line
from bridge.model.errors import Refused
from bridge.model.store import TagStore
from bridge.runtime.plant import add_devices
from bridge.runtime.sensor import Sensor
from tests.rig import plans_for

LISTS = ["single", "fixed10", "legacy", "legacy15", "ranges15"]
variants = pytest.mark.parametrize(
    ("family", "target_list"),
    [*((name, None) for name in plugins()), *(("isys6030", n) for n in LISTS)],
)


class Recorder(Channel):
    """Hands requests straight to a simulator."""

    def __init__(self, simulator):
        super().__init__(Line("unused"), timeout=1)
        self.simulator, self.pairs, self.now = simulator, [], 0

    async def ask(self, request, timeout=None):
        self.now += 1
        reply = self.simulator.receive(request.frame, self.now)
        reply = reply or self.simulator.wake(self.simulator.due)
        self.pairs.append((request, reply))
        return request.decode(reply)

    async def ask_each(self, requests):
        return [(await self.ask(request), self.now) for request in requests]

    async def send(self, frame, wait):
        return b""


@cache
def exchanges(family, target_list):
    options = {"target_list": target_list} if target_list else {}
    plans = plans_for({"a": {"driver": family, "port": "tcp://127.0.0.1:1", "options": options}})
    channel = Recorder(plugins()[family].simulator())
    sensor = Sensor(plans["a"], add_devices(TagStore(), plans.values()).devices["a"], channel)

    async def read_everything():
        await sensor.connect(urgent=False)
        for reader in sensor.polled if target_list else [*sensor.polled * 20, *sensor.readers]:
            await reader.read()

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        runner.run(read_everything())
    return channel.pairs


def noise_like(reply):
    """Random bytes, mixed with pieces of a true frame so that they get past the first checks."""
    piece = st.tuples(st.integers(0, len(reply)), st.integers(0, len(reply) - 1))
    pieces = piece.map(lambda cut: reply[cut[0] : cut[0] + cut[1]])
    heads = st.integers(1, len(reply) - 1).map(lambda end: reply[:end])
    return st.lists(st.binary(max_size=12) | pieces | heads, max_size=6).map(b"".join)


def answers(request, stream, cuts):
    """Every answer in the stream, and how many bytes were counted as noise."""
    skipped, found = [], []
    scanner = Scanner(skipped.append)
    edges = [0, *sorted(cuts), len(stream)]
    for start, end in pairwise(edges):
        scanner.feed(stream[start:end])
        while True:
            with suppress(Refused):
                if not (answer := scanner.take(request)):
                    break
                found += answer
        assert len(scanner.buffer) < request.framing.longest
    return found, sum(map(len, skipped)) + len(scanner.buffer)


@variants
@given(data=st.data())
def test_the_next_good_frame_is_found_behind_any_bytes(family, target_list, data):
    request, reply = data.draw(st.sampled_from(exchanges(family, target_list)))
    # Twice: noise may by chance complete a sound frame with the head of the first.
    stream = data.draw(noise_like(reply)) + reply * 2
    cuts = data.draw(st.lists(st.integers(0, len(stream)), max_size=8))
    found, noise = answers(request, stream, cuts)
    assert found[-1] == request.decode(reply)
    assert noise <= len(stream) - len(reply)


@variants
@given(data=st.data())
def test_one_changed_byte_never_gives_another_value(family, target_list, data):
    request, reply = data.draw(st.sampled_from(exchanges(family, target_list)))
    damaged = bytearray(reply)
    damaged[data.draw(st.integers(0, len(reply) - 1))] ^= data.draw(st.integers(1, 255))
    found, noise = answers(request, bytes(damaged), [])
    assert (found, noise) in (([], len(reply)), ([request.decode(reply)], 0))


@variants
def test_a_flood_of_frame_heads_is_dropped(family, target_list):
    request, reply = exchanges(family, target_list)[-1]
    found, noise = answers(request, reply[:4] * 25_000 + reply, [])
    assert found == [request.decode(reply)]
    assert noise == 100_000 > MAX_BUFFER


@pytest.mark.parametrize("family", plugins())
@given(data=st.data())
def test_a_simulator_still_answers_after_any_bytes(family, data):
    request, _ = exchanges(family, None)[-1]
    simulator = plugins()[family].simulator()
    simulator.receive(data.draw(st.binary(max_size=60)), 0)
    simulator.power_cycle(1)
    replies = [
        simulator.receive(request.frame, now) or simulator.wake(simulator.due or now)
        for now in (5, 6)
    ]
    assert any(replies)
