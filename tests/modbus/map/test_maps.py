"""What `check` says about a map, and what a reload may change."""

from dataclasses import replace

import pytest

from bridge.modbus.config import ModbusSection, restart_reasons
from tests.modbus.kit import FAMILY, check, new_store, section


def problems(table, *entries):
    lines = "".join(f"\n        - {{{entry}}}" for entry in entries)
    return check(f"map:\n  units:\n    1:\n      {table}:{lines}\n      unguarded: true")[
        1
    ].problems


@pytest.fixture
def standard(tmp_path):
    """Devices of a family that brings its own standard map."""
    path = tmp_path / "gadget.yaml"
    path.write_text("""
        registers: [{address: 0, tag: distance}, {address: 2, tag: delay}]
        holding_registers: [{address: 10, unlock: self}, {address: 11, tag: gain}]
        coils: [{address: 0, command: start}]
    """)
    return lambda *names: new_store(*names, family=replace(FAMILY, standard_map=path))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("tag: g.distanse", "unknown tag g.distanse; did you mean g.distance?"),
        ("tag: h.distance", "unknown device h"),
        ("command: g.strat", "did you mean g.start?"),
        ("unlock: h", "unknown device h"),
        ("tag: g.distance, tpye: int16", "unknown key; did you mean type?"),
        ("tag: g.distance, type: float", "did you mean float"),
        ("tag: g.distance, order: ACBD", "is not known here"),
        ("type: int16", "exactly one of"),
        ("tag: g.gain, quality: g.gain", "this one has tag and quality"),
        ("quality: g.gain, scale: 2", "scale cannot be used with quality"),
        ("tag: g.gain, scale: 0", "scale cannot be 0"),
        ("tag: g.health, scale: 1e308, offset: 1", "less than or equal"),
        ("tag: g.gain, bit: 0", "one bit cannot hold"),
        ("tag: g.lamp, bit: 16", "less than or equal to 15"),
        ("tag: g.lamp, bit: 1, type: int32", "type cannot be used with a bit"),
        ("tag: g.serial", "a length in registers"),
        ("tag: g.serial, length: 2, scale: 2", "text has no scale"),
        ("tag: g.gain, type: string, length: 2", "this is a number"),
        ("tag: 'g.gain[0]'", "is not an array"),
        ("tag: 'g.targets[3]'", "has the elements 0 to 2"),
        ("tag: g.gain, on_bad: zero", "cannot apply to a writable entry"),
        ("age: g.gain, type: int16", "counts to 65535"),
        ("heartbeat: 1", "needs a unit"),
        ("heartbeat: 0s", "1ms to 1h"),
        ("heartbeat: 1s, type: float32", "whole number"),
        ("constant: 70000", "uint16 cannot hold 70000"),
        ("constant: 1.5, type: int32", "int32 cannot hold 1.5"),
        ("command: g.start, fire: always", "fire is for coils"),
    ],
)
def test_faults_of_an_entry(entry, message):
    (problem,) = problems("holding_registers", f"address: 0, {entry}")
    assert (problem.line, problem.warning) == (5, False)
    assert message in problem.message


@pytest.mark.parametrize(
    ("table", "entry", "message"),
    [
        ("coils", "command: g.move", "takes arguments"),
        ("coils", "tag: g.lamp, bit: 0", "bit is for registers"),
        ("coils", "unlock: g", "belongs in the holding_registers"),
        ("input_registers", "command: g.start", "belongs in the coils"),
    ],
)
def test_entries_in_the_wrong_table(table, entry, message):
    (problem,) = problems(table, f"address: 0, {entry}")
    assert message in problem.message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("map: nowhere.yaml", "there is no file"),
        pytest.param("map: " + "x" * 5000, "there is no file", id="long name"),
        ("map: [1]", "expected the name of a map file"),
        ("map: {}", "name at least one unit"),
        ("map: {units: {1: }}", "this unit is empty"),
        ("map: {units: {1: 5}}", "expected keys and values"),
        ("map: {units: {1: {coils: 5}}}", "expected a list of entries"),
        ("map: {units: {1: {devices: [g]}}}", "with their offsets"),
        ("map: {units: {1: {devices: {g: -1}}}}", "expected the address"),
        ("map: {units: {0: {devices: {g: 0}}}}", "1 to 254"),
        ("map: {units: {1: {devices: {g: 0}}, 0x1: {devices: {g: 50}}}}", "unit 1 already stands"),
        ("map: {version: 2, units: {1: {devices: {g: 0}}}}", "must be 1"),
        ("map: {units: {1: {devices: {g: 65525}}}}", "the last address is 65535"),
        ("writers: [plc-1]", "expected an address"),
        ("writers: [10.0.0.5/24]", "10.0.0.5 for this one host, or 10.0.0.0/24"),
    ],
)
def test_faults_of_the_section(standard, text, message):
    (problem,) = check(text, standard())[1].problems
    assert message in problem.message


def test_every_fault_comes_at_once_with_its_file_and_line(tmp_path):
    (tmp_path / "cell.yaml").write_text("""order: sideways
units:
  1:
    input_registers:
      - {address: 0, tag: g.distance, type: float64}
      - {address: 1, quality: g.distance}
      - {address: 3, bit: 0, tag: g.alarm}
      - {address: 4, tag: g.gian}
      - {address: five, tag: g.gain}
      - {address: 6, bit: 0, tag: g.alarm}
      - {address: 6, bit: 0, tag: g.lamp}
      - {address: 65535, tag: g.distance}
""")
    _, report = check("listen: 502\nmap: cell.yaml", path=tmp_path / "bridge.yaml")
    places = [(problem.file.name, problem.line) for problem in report.errors]
    assert places == [("bridge.yaml", 1), *(("cell.yaml", n) for n in (1, 6, 7, 8, 9, 11, 12))]
    assert "at 1 overlaps g.distance at 0 to 3 from line 5" in report.errors[2].message


def test_two_standard_maps_that_collide_make_one_error(standard):
    (problem,) = check("map: {units: {1: {devices: {a: 0, b: 1}}}}", standard("a", "b"))[1].errors
    assert problem.key == "map.units.1.devices.b"


@pytest.mark.parametrize(("offset", "advice"), [(40101, "write 100"), (30500, ""), (40000, "")])
def test_an_offset_is_taken_for_a_reference_only_if_it_is_not_round(standard, offset, advice):
    text = f"map: {{units: {{1: {{devices: {{a: {offset}}}}}}}}}"
    found = [problem.message for problem in check(text, standard("a"))[1].problems]
    said = [message.rpartition(", ")[2] for message in found if "PLC reference" in message]
    assert said == ([advice] if advice else [])


@pytest.mark.parametrize(
    ("entry", "warning"),
    [
        ("address: 0, tag: g.distance, type: int16, scale: 1000", "needs 0 to 300000, but int16"),
        ("address: 0, tag: g.distance, type: uint16, scale: -1", "needs -300 to 0"),
        ("address: 0, tag: g.gain, offset: 64535", "holds 0 to 65534"),
        ("address: 0, tag: g.requests, type: uint16", "needs 0 to 4294967295"),
        ("address: 0, tag: g.requests, type: float32", "exact only to 16777216"),
        ("address: 40001, tag: g.gain", "reference 40001 is address 0 of the holding_registers"),
        ("address: 30011, tag: g.gain", "reference 30011 is address 10 of the input_registers"),
        ("address: 40000, tag: g.distance, type: int16, scale: 100", None),
        ("address: 0, tag: g.requests", None),
    ],
)
def test_warnings(entry, warning):
    found = problems("holding_registers", entry)
    assert [warning in p.message and p.warning for p in found] == [True] * bool(warning)


def test_a_six_digit_reference_is_an_error_with_the_explanation():
    found = problems("holding_registers", "address: 400101, tag: g.gain")
    assert [problem.warning for problem in found] == [True, False]
    assert "is address 100" in found[0].message


def test_several_units_draw_a_warning_of_what_units_0_and_255_reach(standard):
    text = "map: {%s units: {7: {devices: {a: 0}}, 3: {devices: {b: 0}}}}"
    (problem,) = check(text % "", standard("a", "b"))[1].problems
    assert (problem.key, problem.warning) == ("map.units.3", True)
    assert "units 0 and 255" in problem.message
    assert "reach unit 3 (b)" in problem.message
    assert check(text % "default_unit: 7,", standard("a", "b"))[1].problems == []
    (problem,) = check(text % "default_unit: 4,", standard("a", "b"))[1].errors
    assert problem.message == "the map has no unit 4"


def test_settings_without_an_unlock_draw_a_warning_of_a_zeroed_block():
    def found(more, keys=""):
        unit = f"{keys} holding_registers: [{{address: 0, tag: a.gain}}, {{address: 1, {more}}}]"
        return check(f"map: {{units: {{1: {{{unit}}}}}}}", new_store("a", "b"))[1].problems

    (problem,) = found("unlock: b")
    assert problem.warning
    assert "settings of a have no `unlock`" in problem.message
    assert "zeroed block" in problem.message
    assert found("unlock: a") == found("unlock: b", "unguarded: true,") == []


def test_a_single_device_gets_its_standard_map_on_unit_1(standard):
    entries = section(store=standard()).entries
    assert [(e.unit, e.table[0], e.address, e.label, e.writable) for e in entries] == [
        (1, "i", 0, "g.distance", False),
        (1, "i", 2, "g.delay", False),
        (1, "h", 0, "g.distance", False),
        (1, "h", 2, "g.delay", False),
        (1, "h", 10, "unlock g", True),
        (1, "h", 11, "g.gain", True),
        (1, "c", 0, "command g.start", True),
    ]
    assert "gadget has no standard map" in check("{}")[1].errors[0].message


@pytest.mark.parametrize("count", [2, 300])
def test_several_devices_need_a_map_and_the_lines_shown_can_be_pasted(standard, count):
    store = standard(*(f"d{n}" for n in range(count)))
    (problem,) = check("{}", store)[1].problems
    loaded, report = check(problem.message.partition("\n")[2], store)
    assert report.problems == []
    assert {entry.device for entry in loaded.entries} == store.devices.keys()


def test_a_standard_map_takes_the_offset_and_defaults_but_no_zero_for_settings(standard):
    text = "{order: CDAB, on_bad: zero, units: {1: {devices: {g: 1000}}}}"
    entries = {(e.table[0], e.address): e for e in section(text, standard()).entries}
    assert (entries["i", 1000].codec.order, entries["i", 1000].on_bad) == ("CDAB", "zero")
    assert entries["h", 1011].on_bad == "invalid"
    assert entries["c", 1000].name == "start"


def test_zero_as_the_default_is_refused_for_a_writable_entry():
    text = "map: {on_bad: zero, units: {1: {coils: [{address: 0, tag: g.lamp%s}]}}}"
    assert "writable entry" in check(text % "")[1].errors[0].message
    assert check(text % ", readonly: true")[1].problems == []


def reasons(entries, unit=2, store=None, **keys):
    old = section("units: {2: {holding_registers: [{address: 0, tag: g.gain}]}}")
    new = section(f"units: {{{unit}: {{holding_registers: [{entries}]}}}}", store, **keys)
    return restart_reasons(old, new)


@pytest.mark.parametrize(
    "entry",
    [
        "address: 1, tag: g.gain",
        "address: 0, tag: g.delay",
        "address: 0, quality: g.gain",
        "address: 0, tag: g.gain, type: int16",
        "address: 0, tag: g.gain, scale: 10",
        "address: 0, tag: g.gain, on_bad: hold",
    ],
)
def test_an_entry_that_moves_or_changes_needs_a_restart(entry):
    (reason,) = reasons(f"{{{entry}}}")
    assert "g.gain at Modbus unit 2 holding_registers 0" in reason


def test_what_else_needs_a_restart_and_what_does_not():
    same = "{address: 0, tag: g.gain, type: uint16}"
    fixed = new_store()
    fixed.devices["g"].tags["gain"].fixed = True
    assert reasons(same + ", {address: 1, tag: g.delay}", store=fixed, writers=[]) == []
    assert reasons(same, listen="127.0.0.1:1") == ["modbus.listen changed"]
    assert "units 0 and 255" in reasons(same, unit=1)[-1]


def test_the_json_schema_describes_an_inline_map():
    definitions = ModbusSection.model_json_schema()["$defs"]
    assert "UnitSection" in str(definitions["MapSection"]["properties"]["units"])
    assert "float32" in str(definitions["EntrySection"]["properties"]["type"])
