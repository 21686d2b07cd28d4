import asyncio

from acme_h1 import protocol

from bridge.drivers.api import Quality
from bridge.testing import DriverTests, answer, is_skipped, rig


class TestAcmeH1(DriverTests):
    family = "acme_h1"


def test_the_example_frames_of_the_manual():
    request = protocol.request(1, protocol.HUMIDITY)
    assert request.frame == bytes.fromhex("a5 01 01 0000 a7")
    assert answer(request, bytes.fromhex("5a 01 01 01c2 1f")) == 450
    assert is_skipped(request, bytes.fromhex("5a 02 01 01c2 20"))  # from another address


def test_a_wet_probe_gives_no_reading():
    async def wet_it():
        async with rig("acme_h1") as probe:
            assert 42 <= await probe.value("humidity") <= 48
            probe.sim.active.add("wet")
            await probe.quality("humidity", Quality.NO_READING)

    asyncio.run(wet_it())
