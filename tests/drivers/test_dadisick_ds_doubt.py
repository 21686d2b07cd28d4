"""What makes a DS's values uncertain although it measures well: its firmware and its preset."""

from contextlib import asynccontextmanager

import pytest

from bridge.model.sample import Quality
from bridge.model.status import Health
from tests.drivers.test_dadisick_ds import Scripted, ds, more, qualities
from tests.drivers.test_dadisick_ds_protocol import sealed
from tests.rig import until

READ_FIRMWARE = b"sRI\0\4"
NEWER = sealed(b"sRA\0\4\0\x0cV001.003.000")


@asynccontextmanager
async def from_the_start(sim, name, **config):
    """A rig, and the first few samples of a tag."""
    async with ds(sim, connected=False, **config) as r:
        assert not r.device.connected
        samples = r.record(name)
        await until(lambda: sum(sample.value is not None for sample in samples) >= 3)
        yield r, [sample for sample in samples if sample.value is not None]


@pytest.mark.parametrize(
    ("reply", "version"),
    [(NEWER, "V001.003.000"), (sealed(b"sFA\0\3"), "unknown")],
    ids=["newer", "unreadable"],
)
async def test_other_firmware_makes_the_velocity_uncertain_until_it_is_vouched_for(reply, version):
    sim = Scripted()
    sim.replies[READ_FIRMWARE] = reply
    async with from_the_start(sim, "velocity") as (r, samples):
        assert set(qualities(samples)) == {Quality.UNCERTAIN}
        assert r.sample("distance").quality is Quality.GOOD
        assert f'verified_firmware: "{version}"' in r.device.status.reason
    vouched = {"verified_firmware": version}
    async with from_the_start(sim, "velocity", options=vouched) as (r, samples):
        assert set(qualities(samples)) == {Quality.GOOD}
        assert r.device.status.health is Health.NORMAL


async def test_vouching_for_one_firmware_does_not_cover_a_spare_with_another():
    async with ds(options={"verified_firmware": "V001.002.090"}) as r:
        await r.value("velocity")
        r.sim.active.add("other_firmware")
        r.host.reset()
        await r.quality("velocity", Quality.NO_COMMUNICATION)
        samples = r.record("velocity")
        await r.quality("velocity", Quality.UNCERTAIN)
        assert Quality.GOOD not in qualities(samples)


async def test_writing_the_preset_makes_the_present_position_read_as_it():
    async with ds() as r:
        await r.write("distance_preset", 10_000)
        assert r.sample("distance_offset").value == 7461
        await more(r.record("distance"), 1)
        assert r.sample("distance").value == pytest.approx(10, abs=0.001)


@pytest.mark.parametrize("name", ["distance", "ssi_word"])
@pytest.mark.parametrize(
    ("held", "quality"),
    [
        ({"function_mf1": 4}, Quality.UNCERTAIN),
        ({"function_mf1": 4, "distance_preset": 5000}, Quality.GOOD),
        ({"function_mf1": 4, "global_function_mf": 0}, Quality.GOOD),
        ({"function_mf1": 0}, Quality.GOOD),
    ],
    ids=["applied", "the same", "pins disabled", "another function"],
)
async def test_a_spare_is_not_homed_but_doubted_while_mf1_would_apply_its_preset(
    name, held, quality
):
    sim = Scripted()
    sim.settings.update(held)
    async with from_the_start(sim, name, settings={"distance_preset": 5000}) as (r, samples):
        assert set(qualities(samples)) == {quality}
        assert r.sample("velocity").quality is Quality.GOOD
        assert not sim.received


async def test_the_doubt_follows_the_sensors_keys_and_ends_when_the_preset_is_written():
    async with ds(settings={"distance_preset": 5000}) as r:
        assert await r.value("distance") == pytest.approx(2.5388)
        r.sim.settings["function_mf1"] = 4
        await r.quality("distance", Quality.UNCERTAIN)
        await r.write("distance_preset", 5000)
        assert await r.value("distance") == pytest.approx(5, abs=0.001)
