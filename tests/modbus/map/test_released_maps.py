"""A map that loaded with an earlier release keeps loading, and keeps its meaning."""

from dataclasses import replace

import pytest

from bridge import load_config
from bridge.drivers.registry import find_plugin
from bridge.modbus.map import loader
from tests.modbus.kit import FAMILY, check, new_store, serving
from tests.process import write_config


def load(unit, store):
    loaded, report = check(f"map:\n  units:\n    1:\n      {unit}", store)
    assert report.errors == []
    places = {(entry.table[0], entry.address): entry.label for entry in loaded.entries}
    return places, [problem.message for problem in report.problems]


def devices(family, *names):
    return new_store(*names, family=find_plugin(family).family())


@pytest.fixture
def grown(tmp_path):
    """Devices whose standard map has grown twice."""
    path = tmp_path / "gadget.yaml"
    path.write_text("""
        input_registers:
          - {address: 0, bit: 0, tag: alarm}
          - {address: 0, bit: 1, tag: lamp, added_in: 2}
          - {address: 10, tag: gain, added_in: 3}
          - {address: 20, tag: delay, added_in: 2}
    """)
    return lambda *names: new_store(*names, family=replace(FAMILY, standard_map=path))


async def test_a_users_entry_wins_over_an_addition_in_its_own_table_only():
    unit = "{devices: {d: 0}, input_registers: [{address: 413, constant: 77}]}"
    store = devices("rs485_distance", "d")
    places, (warning,) = load(unit, store)
    assert "gained d.at_limit at unit 1 input_registers 413" in warning
    assert "constant from line 4 has that place" in warning
    assert places["h", 413] == places["d", 2] == "d.at_limit"
    async with serving(unit, store) as bench:
        assert await bench.plc.read(413, function=4) == [77]


@pytest.mark.parametrize(
    "entry", ["address: 342", "address: 339, type: int32", "address: 341, bit: 3"]
)
def test_a_command_block_gives_way_as_a_whole(entry):
    unit = f"{{devices: {{d: 0}}, holding_registers: [{{{entry}, constant: 1}}]}}"
    places, (warning,) = load(unit, devices("dadisick_ds", "d"))
    assert "gained command d.save_settings" in warning
    assert [key for key, label in places.items() if "save_settings" in label] == [("c", 4)]


def test_an_addition_gives_way_to_the_older_entry_of_another_device():
    places, warnings = load("devices: {a: 0, b: 413}", devices("rs485_distance", "a", "b"))
    assert places["i", 413] == places["h", 413] == "b.raw"
    assert len(warnings) == 2


@pytest.mark.parametrize("offsets", ["a: 10, b: 0", "b: 0, a: 10"])
def test_of_two_additions_the_older_stays(grown, offsets):
    places, warnings = load(f"devices: {{{offsets}}}", grown("a", "b"))
    assert places["i", 20] == "b.delay"
    assert any("gained a.gain at unit 1 input_registers 20" in warning for warning in warnings)


def test_an_added_bit_joins_its_own_register_but_not_one_with_a_users_bit(grown):
    assert load("devices: {g: 0}", grown())[1] == []
    unit = "{devices: {g: 0}, input_registers: [{address: 0, bit: 5, tag: g.fan}]}"
    (warning,) = load(unit, grown())[1]
    assert "gained g.lamp" in warning


def test_an_addition_past_the_last_address_is_left_out():
    places, warnings = load("devices: {d: 65123}", devices("rs485_distance", "d"))
    assert places["i", 65535] == "d.temperature"
    assert ["the last address is 65535" in warning for warning in warnings] == [True, True]


def test_additions_do_not_overfill_a_map(grown, monkeypatch):
    monkeypatch.setattr(loader, "MAX_ENTRIES", 2)
    assert load("devices: {a: 0, b: 100}", grown("a", "b"))[1] == []


def test_a_users_entry_cannot_call_itself_an_addition():
    text = "map: {units: {1: {coils: [{address: 0, constant: 1, added_in: 2}]}}}"
    assert "unknown key" in check(text)[1].errors[0].message


@pytest.mark.parametrize(("default", "own"), [({"on_bad": "zero"}, {}), ({}, {"on_bad": "zero"})])
def test_a_preset_under_settings_that_shows_zero_stays_read_only(tmp_path, default, own):
    crane = {
        "driver": "dadisick_ds",
        "port": "tcp://127.0.0.1:1",
        "settings": {"distance_preset": 5},
    }
    line = {"address": 0, "tag": "crane.distance_preset", **own}
    modbus = {"map": {"units": {1: {"holding_registers": [line]}}, **default}}
    config = load_config(write_config(tmp_path, devices={"crane": crane}, modbus=modbus))
    (entry,) = config.modbus.entries
    assert (entry.writable, entry.on_bad) == (False, "zero")
    assert "crane.distance_preset is read-only here" in str(config.warnings)
