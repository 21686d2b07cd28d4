import asyncio
import re

import pytest

from bridge.drivers.registry import find_plugin
from bridge.drivers.wenglor_p1xf.sim import ColourSimulator
from bridge.model.errors import AccessDenied, NotSupported, Refused
from bridge.model.sample import Quality
from bridge.model.spec import Kind, Role
from bridge.model.status import Health
from bridge.sim.bus import Bus
from tests.drivers.test_wenglor_p1xf_frames import reply
from tests.rig import ENGINEER, rig, until

FAMILY = "wenglor_p1xf"
COLOURS = ["red", "orange", "yellow", "green", "blue", "violet"]
FIELDS = ["output", "input", "output_config", "output_logic", "input_logic"]


def of_all_pins(*names):
    return [f"pin{pin}.{name}" for pin in range(1, 13) for name in names]


SECTIONS = {
    "3.3.1": of_all_pins("function"),
    "3.3.2": of_all_pins(*FIELDS),
    "3.3.3": ["teach_assignment", *of_all_pins(*(f"assignment_{c}" for c in COLOURS))],
    "3.3.4": ["teach_window", "teach_ok", "teach_not_ok"],
    "3.3.5": of_all_pins(*(f"switching_points_{c}" for c in COLOURS)),
    "3.3.6": of_all_pins("switching_points_saturation", "switching_points_lightness"),
    "3.3.7.1": ["red", "green", "blue"],
    "3.3.7.2": [*(f"hue_{c}" for c in COLOURS), "saturation", "lightness"],
    "3.3.7.3": [f"channel_{c}" for c in COLOURS],
    "3.3.8": of_all_pins(
        "window_size", *(f"window_size_{c}" for c in ("hue", "saturation", "lightness", *COLOURS))
    ),
    "3.3.9": of_all_pins("on_delay", "off_delay", "impulse"),
    "3.3.10.1": ["operating_mode", "filter_size"],
    "3.3.10.2": ["emitted_light"],
    "3.3.10.3": of_all_pins("test_state"),
    "3.3.11": ["pin_states", "error_bits", "error_black", "overexposure", "underexposure"],
    "3.3.12": ["expert_menu"],
    "3.3.13": ["factory_reset"],
    "3.3.14": ["firmware_version", "sensor_group"],
}


def showing(*rgb):
    sim = ColourSimulator()
    sim.colour = lambda now: rgb
    return sim


async def stored_settings(r):
    tags = [t for t in r.device.family.tags if t.kind is Kind.SETTING and not t.transient]
    return {tag.name: await r.value(tag.name) for tag in tags}


@pytest.mark.parametrize("section", SECTIONS)
def test_every_section_of_the_manual_is_covered(section):
    family = find_plugin(FAMILY).family()
    assert set(SECTIONS[section]) <= {item.name for item in (*family.tags, *family.commands)}


@pytest.mark.parametrize(("echoes", "declared"), [(False, False), (True, True), (True, False)])
async def test_colours_and_identity(tmp_path, echoes, declared):
    async with rig(
        FAMILY, tmp_path, bus=Bus(showing(200, 100, 0), echo=echoes), echo=declared
    ) as r:
        names = ["red", "green", "blue", "hue_red", "hue_blue", "channel_green", "saturation"]
        assert [await r.value(name) for name in names] == [200, 100, 0, 4095, 0, 25600, 4095]
        assert await r.value("firmware_version") == "13"
        assert await r.value("operating_mode") == 0


@pytest.mark.parametrize(
    ("scenario", "flag", "quality", "health"),
    [
        ("overexposed", "overexposure", Quality.UNCERTAIN, Health.OFF_SPEC),
        ("underexposed", "underexposure", Quality.UNCERTAIN, Health.OFF_SPEC),
        ("black", "error_black", Quality.UNCERTAIN, Health.OFF_SPEC),
        ("led_hot", "error_led_temp_too_high", Quality.UNCERTAIN, Health.OFF_SPEC),
        ("led_cold", "error_led_temp_too_low", Quality.UNCERTAIN, Health.OFF_SPEC),
        ("led_fault", "error_led_current_mismatch", Quality.DEVICE_FAULT, Health.FAILURE),
        ("fast_trigger", "error_trigger_too_fast", Quality.GOOD, Health.OFF_SPEC),
        ("no_match", "error_unable_to_assign_color", Quality.GOOD, Health.NORMAL),
    ],
)
async def test_each_status_bit(scenario, flag, quality, health):
    async with rig(FAMILY, poll="20ms") as r:
        r.sim.active.add(scenario)
        await until(lambda: r.sample(flag).value)
        assert {r.sample(n).quality for n in ("red", "lightness", "channel_violet")} == {quality}
        assert r.sample("pin_states").quality is Quality.GOOD
        assert r.device.status.health is health
        r.sim.active.clear()
        await until(lambda: r.sample("red").quality is Quality.GOOD and not r.sample(flag).value)
        assert r.device.status.health is Health.NORMAL


@pytest.mark.parametrize("requests", [range(1, 5), range(4, 6)])
async def test_colours_taken_while_overexposed_are_never_good(requests):
    """The glare lasts for these requests, counted from a poll's first; the fourth is the status."""
    sim, heard = ColourSimulator(), []
    sim.colour = lambda now: (255, 255, 255) if sim.active else (9, 9, 9)
    receive = sim.receive

    def glare(data, now):
        if data == b"/020D0s1A." or (heard and data.startswith((b"/020D", b"/000W"))):
            heard.append(data)
        sim.active = {"overexposed"} if len(heard) in requests else set()
        return receive(data, now)

    async with rig(FAMILY, sim=sim, poll="20ms") as r:
        reds, sim.receive = r.record("red"), glare
        await until(lambda: len(heard) > 16)
        assert {s.quality for s in reds if s.value == 255} == {Quality.UNCERTAIN}


async def test_an_unknown_error_bit_is_not_ignored():
    async with rig(FAMILY) as r:
        r.sim._status = lambda: "00000200"
        await r.quality("red", Quality.UNCERTAIN)
        assert r.sample("error_bits").value == 0x20
        assert "status bit" in r.device.status.reason


async def test_a_refused_colour_space_leaves_the_others():
    async with rig(FAMILY) as r:
        answer = r.sim._answer
        r.sim._answer = lambda text, now: ["0M0D0pNOK!!"] if text == "0D0p" else answer(text, now)
        await r.quality("hue_red", Quality.DEVICE_FAULT)
        assert r.sample("red").quality is r.sample("channel_red").quality is Quality.GOOD


async def test_both_methods_show_one_function():
    async with rig(FAMILY) as r:
        states = r.device.tags["pin10.function"].spec.states
        await r.write("pin10.function", 16)
        assert states[16] == "contamination_npn_nc"
        assert [r.sample(f"pin10.{name}").value for name in FIELDS] == [3, 0, 1, 1, 0]
        await r.write("pin10.output_config", 2)
        assert states[r.sample("pin10.function").value] == "contamination_pp_nc"
        await r.write("pin10.function", 22)
        assert states[22] == "external_teach_ub_inactive"
        assert [r.sample(f"pin10.{name}").value for name in FIELDS] == [0, 1, 2, 1, 1]


async def test_teaching_shows_what_was_stored():
    async with rig(FAMILY, sim=showing(200, 100, 0)) as r:
        await r.call("teach_assignment", 7)
        assert r.sample("pin7.assignment_red").value == 4095
        await r.call("teach_window", 7)
        assert r.sample("pin7.switching_points_blue").value == (416, 400, -400, -416)
        await until(lambda: r.sample("pin_states").value & 1 << 6)
        r.sim.colour = lambda now: (200, 160, 0)
        await r.call("teach_ok", 7)
        widened = r.sample("pin7.window_size_green").value
        assert widened > 400
        await r.call("teach_not_ok", 7)
        assert r.sample("pin7.window_size_green").value < widened
        r.sim.active.add("overexposed")
        with pytest.raises(Refused):
            await r.call("teach_window", 7)


async def test_no_write_leaves_another_tag_outdated():
    async with rig(FAMILY) as r:
        await stored_settings(r)
        pin = r.sim.pins[1]
        windows = [name for name in r.device.tags if name.startswith("pin1.window_size")]
        for size, name in enumerate(windows):
            await r.write(name, size)
            assert {n: r.sample(f"pin1.{n}").value for n in pin.values} == pin.values
            shown = {c: r.sample(f"pin1.switching_points_{c}").value for c in pin.points}
            assert shown == pin.points


async def test_the_declared_order_restores_a_sensor():
    async with rig(FAMILY) as old, rig(FAMILY) as new:
        await old.call("teach_window", 1)
        for name, value in [
            ("pin1.window_size", 50),
            ("pin1.window_size_hue", 70),
            ("pin1.window_size_red", 400),
            ("pin1.switching_points_green", (9, 5, -3, -4)),
            ("pin2.output", 2),
            ("pin2.function", 0),
            ("pin3.output_config", 1),
            ("pin3.function", 24),
            ("operating_mode", 2),
        ]:
            await old.write(name, value)
        backup = await stored_settings(old)
        for name, value in backup.items():
            if await new.value(name) != value:
                await new.write(name, value)
        assert await stored_settings(new) == backup
        assert vars(new.sim.pins[1]) == vars(old.sim.pins[1])


async def test_a_forced_output_needs_an_engineer_and_shows_in_the_health():
    async with rig(FAMILY) as r:
        tag = r.device.tags["pin12.test_state"]
        assert tag.spec.transient
        with pytest.raises(AccessDenied):
            await r.device.write(tag, 1, ENGINEER._replace(role=Role.OPERATOR))
        for state in (1, 0):
            await r.write("pin12.test_state", state)
            await until(lambda state=state: r.sample("pin_states").value >> 11 == state)
        await until(lambda: r.device.status.health is Health.CHECK_FUNCTION)
        await r.write("pin12.test_state", 2)
        await until(lambda: r.device.status.health is Health.NORMAL)


async def test_old_firmware():
    sim = ColourSimulator()
    sim.active.add("old_firmware")
    async with rig(FAMILY, sim=sim) as r:
        await r.value("pin12.impulse")
        lacking = {n for n, t in r.device.tags.items() if t.sample.quality is Quality.NOT_SUPPORTED}
        assert lacking == set(of_all_pins(*(f"window_size_{c}" for c in COLOURS)))
        for name in ("operating_mode", "pin1.window_size_red"):
            with pytest.raises(NotSupported, match=r"1\.3\.1"):
                await r.write(name, 2)
        await r.write("pin1.window_size", 9)
        assert r.sample("pin1.window_size_hue").value == 9
        assert r.device.status.health is Health.NORMAL


async def test_factory_reset_reads_everything_again_and_keeps_the_configuration():
    async with rig(FAMILY, settings={"filter_size": "samples_2"}) as r:
        await r.write("pin1.on_delay", 250)
        await r.call("factory_reset")
        assert await r.value("pin1.on_delay") == 0
        await r.value("red")
        assert r.sim.settings["filter_size"] == 1


class Reworded(ColourSimulator):
    """Its replies have `pattern` replaced."""

    def __init__(self, pattern, replacement):
        super().__init__()
        self.pattern = pattern
        self.replacement = replacement

    def receive(self, data, now):
        texts = re.findall(r"/..([^/.]*)..\.", super().receive(data, now).decode())
        return b"".join(reply(re.sub(self.pattern, self.replacement, text)) for text in texts)


async def test_three_contamination_digits_are_read(tmp_path):
    async with rig(FAMILY, tmp_path, sim=Reworded("^(0M0W.{7})", r"\g<1>00")) as r:
        assert await r.value("overexposure") is False
        r.sim.active.add("overexposed")
        await r.quality("red", Quality.UNCERTAIN)
        assert [r.sample(n).value for n in ("overexposure", "error_bits")] == [True, 0]


async def test_the_light_reply_is_read_as_the_manual_prints_it(tmp_path):
    async with rig(FAMILY, tmp_path, sim=Reworded("^0M0L0", "0M0L")) as r:
        assert await r.value("emitted_light") == 6
        for light in (0, 3):
            await r.write("emitted_light", light)
            assert r.sample("emitted_light").value == light


async def test_a_reset_waits_a_whole_timeout_for_its_further_frames():
    async with rig(FAMILY, timeout="2s") as r:
        receive = r.sim.receive
        late = []

        def finish_late(data, now):
            if data == b"/000R4D.":
                asyncio.get_running_loop().call_later(0.3, send_the_rest)
            return receive(data, now)

        def send_the_rest():
            late.append(reply("0ROK000"))
            r.bus.write(late[0])

        r.sim.receive = finish_late
        await r.call("factory_reset")
        assert late
        await r.value("red")
        assert r.sample("bad_frames").value == 0
