"""A DS behind a slow link, with the default configuration."""

import asyncio
from contextlib import asynccontextmanager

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
)
from tests.rig import plans_for, rig, until

SSI_SETTINGS = [b"sRI\1" + bytes([low]) for low in (*range(0x6B, 0x72), 0x73, 0x74)]


class SlowBus(Bus):
    def __init__(self, sim, delay):
        super().__init__(sim)
        self.delay = delay

    def receive(self, data):
        asyncio.get_running_loop().call_later(self.delay, super().receive, data)


@pytest.mark.parametrize(
    ("delay", "format_"),
    [(0.05, Format.GRAY24_ERROR), (0.08, Format.BINARY24_ERROR), (0.08, Format.GRAY25)],
)
async def test_a_slow_sensor_is_good_throughout(delay, format_):
    sim = Scripted()
    sim.settings["ssi_protocol"] = format_
    async with rig("dadisick_ds", bus=SlowBus(sim, delay)) as r:
        samples = {name: r.record(name) for name in MEASUREMENTS}
        await more(samples["distance"], 5)
        assert {s.quality for each in samples.values() for s in each} == {Quality.GOOD}
        word = encode(2.5388, format_, Resolution.TENTH_MM)
        assert {s.value for s in samples["ssi_word"]} == {word}
        assert r.device.status.health is Health.NORMAL


@asynccontextmanager
async def within_the_default_stale_after(sim, delay=0.08):
    """Counts a distance's age in replies, since a busy machine would use up the narrow margin."""
    (plan,) = plans_for({"d": {"driver": "dadisick_ds", "port": "tcp://127.0.0.1"}}).values()
    async with rig("dadisick_ds", bus=SlowBus(sim, delay), stale_after="60s") as r:
        published = []
        r.device.tags["distance"].sampled.watch(lambda _: published.append(len(sim.requests)))
        yield r
        measured = [n for n, request in enumerate(sim.requests, 1) if request == READ_DISTANCE]
        # The first poll was published before the watch began, so each pairs with its successor.
        ages = [replaced - read for read, replaced in zip(measured, published, strict=False)]
        assert max(ages) * delay < plan.stale_after


async def test_writes_and_refreshes_leave_a_slow_sensors_distance_young_enough():
    async with within_the_default_stale_after(Scripted()) as r:
        words = r.record("ssi_word")
        await more(words, 3)
        await r.write("threshold_distance_mf2", 3000)
        await r.write("ssi_laser_service_setup", False)
        await r.call("reset_mf1_counter")
        await more(words, 2)
        assert {(s.value, s.quality) for s in words} == {(0xA574, Quality.GOOD)}


async def test_events_that_a_poll_has_no_time_for_cost_the_ssi_word_and_not_the_distance():
    sim = Scripted()
    for event in ("laser", "temperature", "level", "ready", "mf2"):
        sim.settings[f"ssi_{event}_service_setup"] = 1
    async with within_the_default_stale_after(sim) as r:
        words = r.record("ssi_word")
        await more(words, 4)
        assert r.sample("distance").quality is Quality.GOOD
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
