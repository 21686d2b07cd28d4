"""The order in which `restore` writes, and what it never writes."""

import json

import pytest

from tests.cli.test_direct import obeyed, sensor
from tests.drivers.test_dadisick_ds_protocol import sealed
from tests.process import cli_async


def backup_of(tmp_path, family, **settings):
    head = {"format": "sensor-bridge-backup", "version": 1, "driver": family}
    path = tmp_path / "backup.yaml"
    path.write_text(json.dumps(head | {"settings": settings}))
    return path


@pytest.mark.parametrize(
    ("family", "in_order"),
    [
        ("isys6030", {"output1.threshold": 1.5, "output1.function": 1}),
        (
            "dadisick_ds",
            {"threshold_velocity_mf2": 900, "function_mf2": 1, "global_function_mf": False},
        ),
        ("wenglor_p1xf", {"pin3.window_size": 9, "pin3.on_delay": 250, "pin3.function": 9}),
    ],
)
async def test_an_output_gets_its_function_after_its_thresholds(tmp_path, family, in_order):
    backup = backup_of(tmp_path, family, **dict(reversed(in_order.items())))
    async with sensor(tmp_path, family) as (bus, config):
        assert (await cli_async("restore", config, "s", backup, "--yes")).returncode == 0
        assert [event.name for event in obeyed(bus)] == list(in_order)


@pytest.mark.parametrize(
    ("refused", "error", "written"),
    [(b"sWI\1\x5f", b"sFA\0\4", []), (b"I\1\x5f", b"sFA\0\3", ["s.function_mf2"])],
    ids=["the value is refused", "the firmware lacks it"],
)
async def test_a_refused_threshold_holds_its_function_back(tmp_path, refused, error, written):
    backup = backup_of(tmp_path, "dadisick_ds", function_mf2=1, threshold_velocity_mf2=900)
    async with sensor(tmp_path, "dadisick_ds") as (bus, config):
        sim = bus.simulators[0]
        receive = sim.receive
        sim.receive = lambda data, now: sealed(error) if refused in data else receive(data, now)
        done = await cli_async("restore", config, "s", backup, "--yes", "--json")
        assert (done.returncode, json.loads(done.stdout)["written"]) == (1, written)
        assert ("threshold_velocity_mf2 must be restored first" in done.stderr) == (not written)


async def test_a_preset_is_compared_and_reported_but_never_written(tmp_path):
    backup = backup_of(tmp_path, "dadisick_ds", distance_offset=-100, distance_preset=5000)
    async with sensor(tmp_path, "dadisick_ds") as (bus, config):
        restore = ("restore", config, "s", backup)
        dry = await cli_async(*restore, "--dry-run", "--json")
        done = await cli_async(*restore, "--yes", "--json")
        assert obeyed(bus) == [("distance_offset", -100)]
        again = await cli_async(*restore)  # nothing is left to write, so it does not ask
    for run in (dry, done, again):
        assert run.returncode == 0
        assert "warning: settings.distance_preset: distance_preset acts" in run.stderr
        assert "s.distance_preset differs from the backup" in run.stderr
    for result in (json.loads(dry.stdout), json.loads(done.stdout)):
        assert {"tag": "s.distance_preset", "sensor": 0, "backup": 5000} in result["differences"]
        assert (result["only_compared"], result["failed"]) == (["s.distance_preset"], [])
    assert "s.distance_preset" in again.stdout
    assert "matches" not in again.stdout
