"""What subscribers of events learn when a reload adds and removes devices."""

from bridge.model.status import Health, Link
from tests.opcua.bench import ON_THE_MODULES_LOOP
from tests.rig import until

pytestmark = ON_THE_MODULES_LOOP


async def test_the_alarms_of_a_removed_device_end_without_good_news(bench, client):
    bench.device.set_status(Link.UP, Health.FAILURE, "laser worn out")
    bench.device.set_status(Link.DOWN, Health.FAILURE, "no answer")
    events = await client.events("gauge")
    del bench.store.devices["gauge"]
    await bench.reload()
    await until(lambda: len(events) == 2)
    assert [(e["ConditionName"], e["Message"], e["Retain"]) for e in events] == [
        ("LinkLost", "gauge was removed from the bridge", False),
        ("DeviceFault", "gauge was removed from the bridge", False),
    ]
