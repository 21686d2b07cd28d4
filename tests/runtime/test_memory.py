"""Full collections are rare in a large bridge, so what a fault leaves must be freed without one."""

import gc

import pytest

from bridge.link.exchange import Exchange
from tests.garbage import no_collections
from tests.rig import rig, until


def exchanges():
    return sum(type(thing) is Exchange for thing in gc.get_objects())


@pytest.mark.parametrize("family", ["isys6030", "rs485_distance"])
async def test_time_outs_leave_no_exchange_behind(family):
    gc.collect()
    before = exchanges()
    with no_collections():
        async with rig(family, timeout="100ms") as r:
            r.bus.power_off()
            await until(lambda: r.sample("timeouts").value >= 3)
            assert exchanges() - before <= 1  # which may be under way
