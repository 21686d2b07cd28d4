"""Tasks that share a timer wake, and leave, each for itself."""

import asyncio
from time import monotonic

from bridge.model.wakeups import AT_ONCE, Wakeups


async def test_one_that_leaves_takes_no_timer_from_another():
    wakeups = Wakeups()
    loop = asyncio.get_running_loop()
    leaves, cancelled, stays = (loop.create_future() for _ in range(3))
    when = monotonic() + 0.05
    ticks = [wakeups.add(one, when) for one in (leaves, cancelled, stays)]
    wakeups.remove(leaves, ticks[0])
    cancelled.cancel()
    await asyncio.wait_for(stays, 10)
    assert not leaves.done()


async def test_waits_that_end_early_leave_nothing_behind():
    wakeups = Wakeups()
    for hours in range(1, 10):
        sleeper = asyncio.get_running_loop().create_future()
        wakeups.remove(sleeper, wakeups.add(sleeper, monotonic() + 3600 * hours))
    assert not wakeups._ticks


async def test_a_crowd_wakes_in_order_over_several_passes():
    wakeups = Wakeups()
    crowd = [asyncio.get_running_loop().create_future() for _ in range(5 * AT_ONCE)]
    for sleeper in crowd:
        wakeups.add(sleeper, 0)
    crowd.pop(AT_ONCE + 1).cancel()
    awake = 0
    async with asyncio.timeout(10):
        while awake < len(crowd):
            await asyncio.sleep(0)
            before = awake
            awake = sum(sleeper.done() for sleeper in crowd)
            assert awake - before <= 2 * AT_ONCE  # this task looks in the middle of a pass
            assert all(sleeper.done() for sleeper in crowd[:awake])
