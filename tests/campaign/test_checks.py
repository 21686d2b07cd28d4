"""The campaign's own instruments."""

import random

import pytest

from bridge.drivers.dadisick_ds.variables import VARIABLES
from bridge.drivers.hamar_a15xx import protocol as hamar
from bridge.drivers.isys6030 import targets
from bridge.drivers.registry import plugins
from bridge.drivers.rs485_distance import protocol as rs485
from bridge.drivers.wenglor_p1xf import protocol as wenglor
from bridge.sim.faults import Fault
from tests.campaign.cell import DEVICES, counting_simulator
from tests.campaign.forgeries import forgeries
from tests.campaign.growth import check_growth
from tests.campaign.record import Record
from tests.campaign.subject import Usage
from tests.campaign.wire import Wire
from tests.rig import answer, is_skipped

REQUESTS = {
    "crane": VARIABLES["distance"].request,
    "silo": targets.read_list(100, targets.LISTS["variable"]),
    "tank": rs485.measure(1),
    "colour": wenglor.RGB.read,
    "align": hamar.poll(5),
}


def test_every_family_is_faulted():
    ours = {name for name, plugin in plugins().items() if plugin.package.startswith("bridge.")}
    assert {device.family.driver for device in DEVICES if device.faulted} == ours


@pytest.mark.parametrize("name", REQUESTS)
def test_a_valid_frame_is_a_forgery_only_if_it_was_not_sent(name):
    device = next(device for device in DEVICES if device.name == name)
    simulator, measured, driver = counting_simulator(device), [], device.family.driver
    simulator.measured.watch(measured.append)
    first, second = (
        simulator.receive(REQUESTS[name].frame, n) or simulator.wake(n) for n in (1, 2)
    )
    (numbers,) = forgeries(driver, first, b"\xff" + second)
    assert measured[1].value in numbers
    assert forgeries(driver, second, b"\xff" + second * 2) == []
    for at in range(len(second)):
        flipped = second[:at] + bytes([second[at] ^ 4]) + second[at + 1 :]
        assert forgeries(driver, second, flipped) == []


def test_a_doubled_byte_that_equals_the_checksum_makes_a_valid_frame():
    sent = bytes.fromhex("02020202 00000009 735241 000a 41202b0b 2b")
    doubled = sent[:-3] + b"\x2b" + sent[-3:]
    request = REQUESTS["crane"]
    ((distance, _),) = forgeries("dadisick_ds", sent, doubled)
    assert answer(request, doubled) == distance != answer(request, sent)


async def test_all_damage_that_the_driver_accepts_is_known_to_the_record():
    crane, request, record = DEVICES[1], REQUESTS["crane"], Record()
    wire, heard = Wire(crane.port, record, random.Random(1)), []
    wire.write = heard.append
    for fault in [Fault.DOUBLE, Fault.DROP, Fault.FLIP] * 3000:
        wire.next_replies.append(fault)
        wire.receive(request.frame)
        if not is_skipped(request, reply := heard.pop()):
            record.saw("reader", crane.path, answer(request, reply))
    assert not record.violations
    assert 0 < record.counts["Good values from damage that made a valid frame"] < 3000 / 256
    record.saw("reader", crane.path, 0.123)
    assert len(record.violations) == 1


@pytest.mark.parametrize("grown", [{"tasks": 31}, {"threads": 5}, {"files": 41}, {"megabytes": 99}])
def test_growth_is_a_violation(grown):
    record, before = Record(), Usage(tasks=30, threads=4, objects=10**6, files=40, megabytes=90)
    check_growth(record, before, before)
    check_growth(record, before, before._replace(**grown))
    assert [violation.text.split()[0] for violation in record.violations] == list(grown)
