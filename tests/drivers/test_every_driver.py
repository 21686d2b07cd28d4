"""What every driver and its simulator must do together, for each family that is installed."""

import pytest

from bridge.drivers.registry import plugins
from bridge.model.errors import Refused
from bridge.model.sample import Quality
from bridge.model.spec import Kind
from bridge.model.types import DataType
from bridge.runtime.fixed import same_value
from bridge.sim.bus import Bus
from bridge.sim.faults import Fault
from tests.rig import rig, until

families = pytest.mark.parametrize("family", plugins())
COMMANDS = [(name, c.name) for name, plugin in plugins().items() for c in plugin.family().commands]
# Tags that exist only with an option, which each family's own tests switch on.
OPTIONAL = {
    "rs485_distance": {"distance"},
    "isys6030": {"target_velocities", "target_angles"},
}


def candidates(field, current=None):
    """Values that the field accepts, other than `current`, the nearest to it first."""
    if field.length:
        return [tuple(v + change for v in current) for change in (1, -1)]
    if field.type is DataType.BOOL:
        return [not current]
    if field.type is DataType.STRING:
        return [current or "a"]
    if field.states:
        return [state for state in field.states if state != current]
    low, high = field.limits
    start = (low + high) // 2 if current is None else current
    step = field.step or 1
    return [value for value in (start + step, start - step) if low <= value <= high]


async def read_everything(r):
    await until(
        lambda: all(t.sample.quality is not Quality.WAITING for t in r.device.tags.values())
    )


@families
def test_every_tag_and_command_is_described(family):
    described = plugins()[family].family()
    assert described.description
    assert all(item.description for item in (*described.tags, *described.commands))


@families
async def test_every_tag_reads(family, tmp_path):
    plugin = plugins()[family]
    serial = plugin.default_profile.baud
    async with rig(family, tmp_path if serial else None) as r:
        await read_everything(r)
        bad = {name for name, tag in r.device.tags.items() if not tag.sample.quality.usable}
        assert bad == OPTIONAL.get(family, set())
        assert r.sample("health").value == 0, r.device.status.reason
        assert r.sample("bad_frames").value == 0


@families
async def test_every_setting_writes_and_reads_back(family):
    async with rig(family) as r:
        await read_everything(r)
        for name, tag in r.device.tags.items():
            if tag.spec.kind is Kind.SETTING:
                before = await r.value(name)
                assert await takes_one_of(r, tag, candidates(tag.spec, before)), name


async def takes_one_of(r, tag, values):
    """A sensor may refuse a value that conflicts with another setting, but not all values."""
    for value in values:
        try:
            await r.write(tag.spec.name, value)
        except Refused:
            continue
        if same_value(tag.sample.value, tag.spec.check(value)):
            return True
    return False


@pytest.mark.parametrize(("family", "name"), COMMANDS)
async def test_every_command_answers_and_reaches_the_sensor_once(family, name):
    async with rig(family) as r:
        command = r.device.commands[name]
        r.sim.received.clear()
        result = await r.call(name, *(candidates(field)[0] for field in command.arguments))
        assert (result is None) == (command.result is None)
        assert [event.name for event in r.sim.received].count(name) == 1
        measurement = next(t for t in r.device.family.tags if t.kind is Kind.MEASUREMENT)
        samples = r.record(measurement.name)
        await until(lambda: len(samples) > 1 and r.device.connected)


@families
async def test_a_bad_line_gives_only_values_that_were_sent(family):
    plugin = plugins()[family]
    sim, sent = plugin.simulator(), {}
    sim.measured.watch(lambda event: sent.setdefault(event.name, set()).add(round(event.value, 5)))
    serial = plugin.default_profile.baud
    bus = Bus(sim, echo=bool(serial))
    async with rig(family, bus=bus, echo=bus.echo) as r:
        (name,) = sent
        samples = r.record(name)
        for fault in Fault:
            bus.faults.late_by = 0.3
            bus.faults.queue.append(fault)
            await until(lambda: not bus.faults.queue)
            count = len(samples) + 1
            await until(lambda n=count: len(samples) > n and samples[-1].quality is Quality.GOOD)
        assert {round(s.value, 5) for s in samples if s.value is not None} <= sent[name]
        await until(lambda: r.sample("bad_frames").value > 0 and r.sample("timeouts").value > 0)


@families
async def test_probe_finds_the_sensor_and_changes_nothing(family):
    async with rig(family) as r:
        sensor = r.plant.supervisors["dut"].sensor
        await sensor.turns.acquire()
        r.sim.received.clear()
        assert await sensor.driver.probe() == r.sim.address
        assert not r.sim.received
        sensor.turns.release()
