"""The campaign can fail: each promise is broken on purpose, and that is caught."""

import asyncio
from time import monotonic

import pytest

from tests.campaign.campaign import Campaign
from tests.campaign.record import Promise
from tests.campaign.report import summary

SABOTAGES = [
    ("ignore_addresses", "wrong address", Promise.VALUES, "which was not sent"),
    ("keep_old_values", "silence", Promise.VALUES, "older than stale_after"),
    ("confirm_without_an_answer", "silence", Promise.WRITES, "confirmed, but never arrived"),
    ("retry_writes", "lost confirmation", Promise.WRITES, "arrived twice"),
    ("delay_writes", None, Promise.WRITES, "arrived late"),
    ("block_on_a_timeout", "lost reply", Promise.RATES, "steady"),
    ("never_reopen_a_port", "reset connection", Promise.RECOVERY, "after reset connection"),
]


@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    ("sabotage", "fault", "promise", "words"), SABOTAGES, ids=[row[0] for row in SABOTAGES]
)
async def test_a_broken_promise_is_caught(tmp_path, need, sabotage, fault, promise, words):
    need("cc")
    campaign = Campaign(seed=1)

    def caught():
        return any(v.promise is promise and words in v.text for v in campaign.record.violations)

    async with campaign.running(tmp_path, sabotage):
        injecting = asyncio.create_task(campaign.inject(caught, {fault}, despite_violations=True))
        deadline = monotonic() + 200
        while not caught() and monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        injecting.cancel()
        await asyncio.wait([injecting])
    assert caught(), summary(campaign)
