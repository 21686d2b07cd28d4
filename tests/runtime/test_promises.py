"""The four promises, on the radar, which has settings, commands and a way to refuse."""

import asyncio
import logging

import pytest

from bridge.drivers.registry import find_plugin
from bridge.model.errors import (
    AccessDenied,
    Busy,
    NoAnswer,
    NotWritable,
    Offline,
    OutOfRange,
    Refused,
)
from bridge.model.sample import Quality
from bridge.model.spec import Role
from bridge.model.status import BRIDGE_TAGS, Health
from bridge.runtime import requests
from bridge.sim.bus import Bus
from bridge.sim.faults import Fault
from tests.rig import ENGINEER, plans_for, rig, until

RADAR = "isys6030"


def writes(r, name="range_max"):
    return [event.value for event in r.sim.received if event.name == name]


def line(r):
    return next(iter(r.plant.lines.values()))


async def test_silence_makes_every_sensor_tag_bad_and_leaves_the_bridges_own_good(caplog):
    caplog.set_level(logging.INFO)
    async with rig(RADAR) as r:
        await r.value("range_max")
        r.bus.power_off()
        await until(lambda: not r.device.connected)
        good = {name for name, tag in r.device.tags.items() if tag.sample.value is not None}
        assert good == {tag.name for tag in BRIDGE_TAGS}
        assert r.sample("health").value == Health.FAILURE
        await until(lambda: r.sample("timeouts").value > 3)
        r.bus.power_on()
        await r.value("distance")
        await r.value("range_max")
        assert (caplog.text.count("dut is gone"), caplog.text.count("dut is back")) == (1, 1)


async def test_tags_go_bad_on_time_while_the_line_is_stuck():
    async with rig(RADAR, timeout="60s", stale_after="400ms") as r:
        r.bus.power_off()
        await r.quality("distance", Quality.NO_COMMUNICATION)
        assert r.sample("timeouts").value == 0


async def test_one_lost_frame_makes_nothing_bad():
    async with rig(RADAR, settings={"range_max": 12}, poll="400ms") as r:
        await r.value("distance")
        samples = r.record("distance")
        r.bus.faults.queue.append(Fault.LOSE)
        await until(lambda: r.sample("timeouts").value == 1 and len(samples) > 2)
        assert {sample.quality for sample in samples} == {Quality.GOOD}


async def test_a_write_shows_what_was_read_back():
    async with rig(RADAR) as r:
        await r.write("range_max", 12.34)
        assert r.sample("range_max")[:2] == (12.3, Quality.GOOD)
        assert (writes(r), r.sample("writes").value) == ([12.3], 1)


async def test_what_fails_a_check_is_never_sent_but_is_audited():
    async with rig(RADAR, settings={"range_min": 1}) as r:
        r.sim.received.clear()
        viewer, operator = (ENGINEER._replace(role=role) for role in (Role.VIEWER, Role.OPERATOR))
        for error, attempt in [
            (OutOfRange, lambda: r.write("range_max", 41)),
            (NotWritable, lambda: r.write("distance", 1)),
            (NotWritable, lambda: r.write("range_min", 2)),
            (AccessDenied, lambda: r.device.write(r.device.tags["range_max"], 5, viewer)),
            (AccessDenied, lambda: r.device.call(r.device.commands["reboot"], [], operator)),
        ]:
            with pytest.raises(error):
                await attempt()
            assert r.device.audit.latest[-1].result.startswith(error.__name__)
        assert not r.sim.received


async def test_a_refusal_is_reported_and_the_old_value_stays():
    async with rig(RADAR) as r:
        await r.write("measurement_mode", 0)
        with pytest.raises(Refused):
            await r.write("filter_signal", 0)
        assert r.sample("filter_signal")[:2] == (2, Quality.GOOD)


async def test_a_write_without_an_answer_is_not_repeated_and_the_tag_is_read_again():
    async with rig(RADAR) as r:
        await r.value("range_max")
        r.sim.obeyed.watch(lambda event: r.bus.faults.queue.append(Fault.LOSE))
        with pytest.raises(NoAnswer):
            await r.write("range_max", 7)
        assert r.sample("range_max").value is None
        assert (await r.value("range_max"), writes(r)) == (7, [7])


async def test_a_write_while_offline_is_not_kept():
    async with rig(RADAR) as r:
        await r.host.stop()
        await until(lambda: not r.device.connected)
        with pytest.raises(Offline):
            await r.write("range_max", 7)
        await r.host.start()
        assert await r.value("range_max") != 7
        assert not writes(r)


async def test_a_write_that_waits_too_long_or_loses_its_client_is_never_sent(monkeypatch):
    monkeypatch.setattr(requests, "MAX_WAIT", 0.2)
    async with rig(RADAR, stale_after="1h") as r:
        await line(r).turns.acquire()
        with pytest.raises(Busy):
            await r.write("range_max", 7)
        abandoned = asyncio.create_task(r.write("range_max", 8))
        await asyncio.sleep(0)
        abandoned.cancel()
        line(r).turns.release()
        monkeypatch.undo()
        await r.write("range_max", 9)
        assert writes(r) == [9]


async def test_a_write_that_waited_through_an_outage_is_never_sent():
    async with rig(RADAR) as r:
        await line(r).turns.acquire()
        waiting = asyncio.create_task(r.write("range_max", 7))
        await asyncio.sleep(0)
        r.host.reset()
        await until(lambda: not r.device.connected)
        await until(lambda: line(r).up)
        line(r).turns.release()
        with pytest.raises((Offline, Busy)):
            await waiting
        assert not writes(r)


async def test_a_client_that_leaves_does_not_cut_a_write_in_half():
    async with rig(RADAR) as r:
        await r.value("measurement_mode")
        task = asyncio.create_task(r.write("measurement_mode", 3))
        r.sim.obeyed.watch(lambda event: task.cancel())
        await until(lambda: r.sample("measurement_mode").value == 3)
        assert task.cancelled()


async def test_waiting_writes_are_bounded_and_keep_their_order(monkeypatch):
    monkeypatch.setattr(requests, "MAX_WAITING", 32)
    async with rig(RADAR, stale_after="1h") as r:
        await line(r).turns.acquire()
        tasks = [asyncio.create_task(r.write("signal_min", n)) for n in range(40)]
        await asyncio.sleep(0)
        line(r).turns.release()
        results = await asyncio.gather(*tasks, return_exceptions=True)
        assert all(isinstance(result, Busy) for result in results[requests.MAX_WAITING :])
        assert writes(r, "signal_min") == [n for n, result in enumerate(results) if result is None]


async def test_settings_are_written_only_where_they_differ_and_before_any_measurement():
    settings = {"range_max": 12, "range_min": 0}
    async with rig(RADAR, connected=False, settings=settings) as r:
        seen = []
        r.device.tags["distance"].changed.watch(lambda tag: seen.append(writes(r)))
        await r.value("distance")
        assert (seen[0], writes(r, "range_min")) == ([12], [])


@pytest.mark.parametrize("boot_text", [True, False])
async def test_settings_come_back_after_a_reboot(boot_text):
    async with rig(RADAR, settings={"range_max": 12}) as r:
        r.bus.faults.queue.extend([] if boot_text else [Fault.LOSE])
        r.bus.power_on()
        await until(lambda: writes(r) == [12, 12] and r.sample("range_max").value == 12)


async def test_a_setting_that_a_reboot_lost_is_marked_until_it_is_read_again():
    async with rig(RADAR) as r:
        await r.write("range_max", 7)
        seen = []
        r.device.tags["range_max"].changed.watch(lambda tag: seen.append(tag.sample[:2]))
        r.bus.power_on()
        await until(lambda: seen and seen[-1][1] is Quality.GOOD)
        assert (seen[0][0], seen[-1][0]) == (None, 40)


async def test_a_refused_setting_is_a_device_fault():
    async with rig(RADAR, settings={"measurement_mode": 0, "filter_signal": "off"}) as r:
        await r.quality("distance", Quality.DEVICE_FAULT)
        assert r.sample("health").value == Health.FAILURE
        assert "filter_signal" in r.device.status.reason
        sent, polls = r.sample("writes").value, r.sample("requests").value
        await until(lambda: r.sample("requests").value > polls + 10)
        assert r.sample("writes").value == sent


async def test_a_swapped_sensor_is_read_and_set_up_again():
    async with rig(RADAR, settings={"range_max": 12}) as r:
        await r.write("signal_min", 5)
        r.bus.power_off()
        await until(lambda: not r.device.connected)
        r.sim = r.bus.simulators[0] = type(r.sim)(r.sim.address)
        assert await r.value("signal_min") != 5
        assert writes(r) == [12]


async def test_a_fault_in_a_driver_marks_its_tags_and_is_logged_once(caplog):
    async with rig("rs485_distance") as r:
        r.plant.supervisors["dut"].sensor.driver._millimetres = lambda raw: 1 / 0
        samples = r.record("raw")
        await until(lambda: len(samples) > 2)
        assert r.sample("raw").quality is Quality.DEVICE_FAULT
        assert caplog.text.count("please report this") == 1


async def test_a_driver_that_fails_before_it_asks_holds_up_nothing():
    async with rig("rs485_distance") as r:
        r.plant.supervisors["dut"].sensor.driver._ask_for_real = lambda _: 1 / 0
        await r.quality("raw", Quality.NO_COMMUNICATION)


async def test_a_poll_that_outlasts_stale_after_is_never_good():
    slow = Bus(find_plugin("wenglor_p1xf").simulator(), baud=9600)
    async with rig("wenglor_p1xf", bus=slow, connected=False, poll="1ms", stale_after="20ms") as r:
        await until(lambda: "older than stale_after" in r.device.status.reason)
        assert r.device.tags["red"].last_usable is None


async def test_a_value_that_is_no_number_is_never_good():
    async with rig("rs485_distance") as r:
        r.plant.supervisors["dut"].sensor.driver._millimetres = lambda raw: float("nan")
        await r.quality("distance", Quality.DEVICE_FAULT)
        assert r.sample("raw").quality is Quality.GOOD


async def test_new_plans_disturb_only_the_devices_that_changed():
    async with rig("rs485_distance") as r:
        r.bus.simulators.append(type(r.sim)(2))
        samples = r.record("raw")
        same = {"driver": "rs485_distance", "port": r.host.port}
        await r.plant.apply(plans_for({"dut": same, "new": same | {"address": 2}}))
        await until(lambda: r.plant.store.devices["new"].connected)
        await r.plant.apply(plans_for({"dut": same}))
        assert list(r.plant.store.devices) == ["dut"]
        assert {sample.quality for sample in samples} == {Quality.GOOD}
