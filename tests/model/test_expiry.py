"""Checks that are cancelled."""

import asyncio
import math
from functools import partial
from time import monotonic

from bridge.model.expiry import Expiry
from tests.derived.desk import virtual


@virtual
async def test_a_cancelled_check_runs_only_at_a_time_that_it_gets_later():
    expiry = Expiry()
    now = asyncio.get_running_loop().time()
    ran = []
    checks = [partial(ran.append, number) for number in range(10)]
    for check in checks:
        expiry.set(check, now + 1)
    expiry.cancel(checks[0])
    expiry.cancel(checks[1])
    expiry.set(checks[1], now + 3)
    await asyncio.sleep(2)
    assert ran == list(range(2, 10))
    await asyncio.sleep(2)
    assert ran == [*range(2, 10), 1]


async def test_nothing_is_due_once_all_are_cancelled():
    expiry = Expiry()
    checks = [partial(print, number) for number in range(10)]
    for check in checks:
        expiry.set(check, monotonic() + 3600)
    for check in checks:
        expiry.cancel(check)
    assert expiry.due == math.inf
