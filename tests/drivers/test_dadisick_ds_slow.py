"""A DS behind a slow link, with the default configuration."""

import asyncio

import pytest

from bridge.drivers.dadisick_ds import ssi_word
from bridge.drivers.dadisick_ds.ssi import Format, Resolution, encode
from bridge.model.sample import Quality
from bridge.model.status import Health
from bridge.sim.bus import Bus
from tests.drivers.test_dadisick_ds import (
    MEASUREMENTS,
    READ_DISTANCE,
    Scripted,
    ds,
    more,
    qualities,
)
from tests.rig import rig, until

SSI_SETTINGS = [b"sRI\1" + bytes([low]) for low in (*range(0x6B, 0x72), 0x73, 0x74)]


class SlowBus(Bus):
    def __init__(self, sim, delay):
        super().__init__(sim)
        self.delay = delay

    def receive(self, data):
        asyncio.get_running_loop().call_later(self.delay, super().receive, data)


def slow(delay, **settings):
    sim = Scripted()
    sim.settings.update(settings)
    return rig("dadisick_ds", bus=SlowBus(sim, delay))


@pytest.mark.parametrize(
    ("delay", "format_"),
    [(0.05, Format.GRAY24_ERROR), (0.08, Format.BINARY24_ERROR), (0.08, Format.GRAY25)],
)
async def test_a_slow_sensor_is_good_throughout_its_refreshes_and_writes(delay, format_):
    async with slow(delay, ssi_protocol=format_) as r:
        samples = {name: r.record(name) for name in MEASUREMENTS}
        await more(samples["distance"], 2)
        await r.write("threshold_distance_mf2", 3000)
        await more(samples["distance"], 2)
        await r.write("ssi_laser_service_setup", False)
        await more(samples["distance"], 2)
        await r.call("reset_mf1_counter")
        await more(samples["distance"], 3)
        assert {s.quality for each in samples.values() for s in each} == {Quality.GOOD}
        assert {s.value for s in samples["ssi_word"]} == {
            encode(2.5388, format_, Resolution.TENTH_MM)
        }
        assert r.device.status.health is Health.NORMAL


async def test_events_that_a_poll_has_no_time_for_cost_the_ssi_word_and_not_the_distance():
    events = ("laser", "temperature", "level", "ready", "mf2")
    async with slow(0.08, **{f"ssi_{event}_service_setup": 1 for event in events}) as r:
        distances = r.record("distance")
        words = r.record("ssi_word")
        await more(distances, 4)
        assert set(qualities(distances)) == {Quality.GOOD}
        assert {(s.value, s.quality) for s in words} == {(0xA574, Quality.UNCERTAIN)}
        assert "raise timeout" in r.device.status.reason


@pytest.fixture
def no_gaps(monkeypatch):
    """As on a link so slow that a setting's turn does not come."""

    async def read_nothing(*arguments):
        return False

    monkeypatch.setattr("bridge.runtime.refresh.Refresher.step", read_nothing)


async def test_without_gaps_each_poll_reads_one_ssi_setting_so_the_word_follows(no_gaps):
    async with ds() as r:
        r.sim.requests.clear()
        r.sim.settings.update(ssi_resolution=Resolution.ONE_MM, ssi_mf1_service_setup=1)
        word = encode(2.5388, Format.GRAY24_ERROR, Resolution.ONE_MM, error=True)
        await until(lambda: r.sample("ssi_word").value == word)
        polls = b"".join(r.sim.requests).split(READ_DISTANCE)
        assert max(sum(poll.count(request) for request in SSI_SETTINGS) for poll in polls) == 1


async def test_the_ssi_word_is_uncertain_while_a_setting_is_too_old(no_gaps, monkeypatch):
    monkeypatch.setattr(ssi_word, "DOUBTFUL_AFTER", 0.2)
    async with ds() as r:
        assert (await r.quality("ssi_word", Quality.UNCERTAIN)).value == 0xA574
        assert r.sample("distance").quality is Quality.GOOD
