"""A driver's own mistake is named once in the log and in the status, and gives no Good value."""

import os

import pytest

from bridge.drivers.registry import BrokenFamily, find_plugin
from bridge.model.errors import NoAnswer, Refused
from bridge.model.sample import Quality
from bridge.model.status import Health
from bridge.testing import DriverTests
from tests.process import cli, write_config
from tests.rig import rig, until

RETURNS = "return {self.humidity: Quality.NO_READING if tenths == protocol.WET else tenths / 10}"
ASKS_HEATER = "await self.ask(protocol.request(self.address, protocol.GET_HEATER))"
SETS_HEATER = "await self.ask(protocol.request(self.address, protocol.SET_HEATER, mode))"
KEPT_IN_SOFTWARE = """
    gain = Setting(DataType.FLOAT64, "Gain")
    kept = 1.0

    @api.reads(gain)
    async def read_gain(self):
        return {self.gain: self.kept}

    @api.writes(gain)
    async def write_gain(self, gain):
        self.kept = gain
"""


def logged(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname != "INFO"]


async def some_polls(r):
    samples = r.record("humidity")
    await until(lambda: len(samples) > 3)
    return samples


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("return {}", "returns nothing for its tag humidity"),
        ("return {'humidity': 1}", "returns nothing for its tag humidity: the key must be the tag"),
        ("return None", "returns no dict of tags when it reads humidity: None"),
        ("return [tenths]", "returns no dict of tags when it reads humidity: [4"),
        ("return {self.humidity: None}", "returns no float64 for humidity: None"),
        ("return {self.humidity: str(tenths)}", "returns no float64 for humidity: '4"),
        ("return {self.humidity: True}", "returns no float64 for humidity: True"),
        ("return {self.humidity: False}", "returns no float64 for humidity: False"),
        ("return {self.humidity: [1.5]}", "returns no float64 for humidity: [1.5]"),
        ("return {self.humidity: self.sample('a; b')}", "returns no float64 for humidity: 'a, b'"),
        ("return {self.humidity: Quality.GOOD}", "returns no float64 for humidity: <Quality.GOOD"),
        ("return {}[tenths]", "failed while reading humidity: KeyError: 4"),
        ("assert False", "failed while reading humidity: AssertionError (flawed.driver, line 33)"),
    ],
)
async def test_a_mistake_in_a_measurement(outside, caplog, code, said):
    outside("flawed", driver=(RETURNS, code))
    async with rig("flawed", poll="5ms", stale_after="20s", timeout="10s") as r:
        samples = await some_polls(r)
        assert {sample[:2] for sample in samples} == {(None, Quality.DEVICE_FAULT)}
        assert r.device.tags["humidity"].last_usable is None
        assert r.device.status.health is Health.FAILURE
        reason = r.device.status.reason
        assert reason.startswith(f"the driver flawed {said}")
        assert logged(caplog) == [f"dut: {reason}; please report this to its author"]


@pytest.mark.parametrize(
    ("code", "said"),
    [("300", "returns no uint8 for heater: 300"), ("1.0", "returns no uint8 for heater: 1.0")],
)
async def test_a_mistake_in_a_setting_leaves_the_measurement_good(outside, caplog, code, said):
    outside("flawed", driver=(ASKS_HEATER, code))
    async with rig("flawed", timeout="10s") as r:
        await until(lambda: r.device.status.reason == f"the driver flawed {said}")
        assert r.device.status.health is Health.MAINTENANCE_REQUIRED
        assert r.sample("heater").quality is Quality.DEVICE_FAULT
        assert r.sample("humidity").quality is Quality.GOOD
        assert len(logged(caplog)) == 1


@pytest.mark.parametrize("key", ["'dew'", "Measurement(DataType.FLOAT64, 'Dew', name='dew')"])
async def test_an_undeclared_tag_is_named_and_not_served(outside, caplog, key):
    outside("flawed", driver=(RETURNS, f"return {{self.humidity: 1, {key}: 2}}"))
    async with rig("flawed", poll="5ms", stale_after="20s", timeout="10s") as r:
        await some_polls(r)
        assert r.device.status.reason == (
            "the driver flawed returns, along with humidity, a tag that no `reads` names: 'dew'"
        )
        assert "dew" not in r.device.tags
        assert await r.value("humidity") == 1
        assert len(logged(caplog)) == 1


async def test_a_mistake_that_comes_and_goes_is_logged_once_and_shown_while_it_lasts(
    outside, caplog
):
    outside("flawed", driver=("Quality.NO_READING if", "None if"))
    async with rig("flawed", poll="5ms", stale_after="20s", timeout="10s") as r:
        for _ in range(2):
            r.sim.active.add("wet")
            await until(lambda: "no float64 for humidity" in r.device.status.reason)
            r.sim.active.clear()
            await until(lambda: r.device.status.health is Health.NORMAL)
            assert r.sample("humidity").quality is Quality.GOOD
        assert len(logged(caplog)) == 1


@pytest.mark.parametrize(
    ("value", "quality"),
    [
        ("float('nan')", Quality.DEVICE_FAULT),
        ("api.Sample(5, Quality.NO_READING, 1)", Quality.NO_READING),
    ],
)
async def test_a_bad_sample_has_no_value_and_blames_no_driver(outside, caplog, value, quality):
    outside("flawed", driver=(RETURNS, f"return {{self.humidity: {value}}}"))
    async with rig("flawed") as r:
        assert r.sample("humidity")[:2] == (None, quality)
        assert "driver" not in caplog.text + r.device.status.reason


async def test_a_failing_connect_is_the_reason_why_the_device_is_down(outside, caplog):
    outside("flawed", driver="\n    async def connect(self):\n        1 / 0\n")
    async with rig("flawed", connected=False) as r:
        await r.quality("humidity", Quality.NO_COMMUNICATION)
        said = "the driver flawed failed while connecting: ZeroDivisionError: division by zero"
        assert r.device.status.reason.startswith(said)
        assert caplog.text.count("please report this") == 1


async def test_a_failing_write_is_refused_in_the_drivers_name(outside, caplog):
    outside("flawed", driver=("protocol.SET_HEATER", "protocol.HEAT"))
    async with rig("flawed", timeout="10s") as r:
        for _ in range(2):
            with pytest.raises(Refused, match="driver flawed failed while writing heater: Attrib"):
                await r.write("heater", 1)
        assert len(logged(caplog)) == 1


async def test_a_result_of_the_wrong_type_is_no_success_and_no_refusal(outside):
    outside("flawed", driver=("tenths)) / 10", "tenths)) and None"))
    async with rig("flawed") as r:
        with pytest.raises(NoAnswer, match="sent, but the driver flawed returns no float64 from c"):
            await r.call("calibrate", 80)


async def test_a_failing_look_at_noise_does_not_cost_the_line(outside, caplog):
    outside("flawed", driver="\n    def signals_restart(self, unasked):\n        1 / 0\n")
    async with rig("flawed", poll="5ms", stale_after="20s") as r:
        r.bus.write(b"noise")
        await until(lambda: "failed while looking for a restart" in caplog.text)
        assert {sample.quality for sample in await some_polls(r)} == {Quality.GOOD}


@pytest.mark.filterwarnings("ignore:coroutine 'Driver.ask' was never awaited")
async def test_a_write_that_sends_nothing_is_refused_in_the_drivers_name(outside, caplog):
    outside("flawed", driver=(SETS_HEATER, SETS_HEATER.removeprefix("await ")))
    async with rig("flawed", timeout="10s") as r:
        held = await r.value("heater")
        for _ in range(2):
            with pytest.raises(Refused, match=r"sends nothing when it writes heater .*await"):
                await r.write("heater", (held + 1) % 3)
        assert r.sample("heater").value == held
        assert not r.sim.received
        assert len(logged(caplog)) == 1


@pytest.mark.parametrize("more", ["", "        self.restarts()\n"])
async def test_a_setting_kept_in_software_is_written(outside, caplog, more):
    outside("sound", driver=KEPT_IN_SOFTWARE + more)
    async with rig("sound", timeout="10s") as r:
        await r.write("gain", 2.5)
        assert await r.value("gain") == 2.5
        assert "please report" not in caplog.text


@pytest.mark.parametrize(
    ("code", "quality"),
    [("raise api.NoAnswer('gone')", Quality.WAITING), ("raise api.Refused", Quality.DEVICE_FAULT)],
)
async def test_an_unsent_write_without_a_read_back_is_no_success(outside, caplog, code, quality):
    fails = f"if self.kept != 1:\n            {code}\n        return {{"
    outside("sound", driver=KEPT_IN_SOFTWARE.replace("return {", fails))
    async with rig("sound", timeout="10s") as r:
        samples = r.record("gain")
        with pytest.raises(NoAnswer, match="sent nothing, and gain could not be read back"):
            await r.write("gain", 2.5)
        assert quality in {sample.quality for sample in samples}
        assert "please report" not in caplog.text


@pytest.mark.parametrize(
    ("change", "tag", "value"),
    [((ASKS_HEATER, "True"), "heater", 1), (("tenths / 10}", "9999}"), "humidity", 9999.0)],
)
async def test_a_flag_as_a_state_and_a_value_out_of_range_are_good(outside, change, tag, value):
    outside("sound", driver=change)
    async with rig("sound", timeout="10s") as r:
        assert repr(await r.value(tag)) == repr(value)


def shared_tests(family):
    return type("Tests", (DriverTests,), {"family": family})()


def test_a_tag_that_nothing_reads_is_a_warning_and_fails_the_shared_tests(outside, tmp_path):
    outside("flawed", driver="\n    dew = Measurement(DataType.FLOAT64, 'Dew')\n")
    said = "the driver flawed declares the tag dew, but no `reads` names it"
    config = write_config(tmp_path, devices={"air": {"driver": "flawed", "port": "COM1"}})
    path = os.pathsep.join([str(tmp_path / "site"), os.getenv("PYTHONPATH", "")])
    done = cli("check", config, env=os.environ | {"PYTHONPATH": path})
    assert done.returncode == 0
    assert f"warning: devices.air.driver: {said}" in done.stderr
    with pytest.raises(AssertionError, match=said):
        shared_tests("flawed").test_every_declared_tag_has_a_reading_method()


def test_the_shared_tests_name_a_decode_that_always_raises(outside):
    outside("flawed", protocol=("return int.from_bytes(", "return int('x') + int.from_bytes("))
    said = r"`decode` fails on .*: ValueError: .* \(flawed.protocol, line \d+\)"
    with pytest.raises(pytest.fail.Exception, match=said):
        shared_tests("flawed").test_decode_takes_the_simulators_replies({})


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (("poll=0.2", "poll='200ms'"), r"`poll` .* seconds, such as 0.2, not '200ms' \(flawed.dri"),
        (("timeout=0.2", "timeout=None"), "`timeout` of a Profile must be a number of seconds"),
        (("baud=9600", "baud='9600'"), "`baud` of a Profile must be a number, not '9600'"),
        (("Measurement(DataType.FLOAT64", "Measurement(float"), "type of humidity must be a DataT"),
        (('manufacturer = "Acme"', ""), 'add the line manufacturer = "..." to it'),
        (('model = "H1"', ""), 'add the line model = "..." to it'),
    ],
)
def test_a_mistake_in_a_declaration_is_named_when_the_driver_loads(outside, change, said):
    outside("flawed", driver=change)
    with pytest.raises(BrokenFamily, match=f"the driver flawed cannot be used: .*{said}"):
        find_plugin("flawed")
