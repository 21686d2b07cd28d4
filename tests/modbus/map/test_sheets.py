"""A map in CSV: the register list as a map again, also after a spreadsheet has saved it."""

import csv
import io
import re
import shutil
from pathlib import Path

import pytest
import yaml
from hypothesis import assume, given
from hypothesis import strategies as st

from benchmarks.ports import free_port
from bridge import Bridge, load_config
from bridge.drivers.registry import MAP_FOLDER, find_family, plugins, shipped_profiles
from bridge.files.cells import Notation
from bridge.modbus.exports.register_list import as_csv
from bridge.modbus.map.layout import Table
from bridge.modbus.map.schema import EntrySection
from bridge.modbus.map.sheet_rows import HEADING, readers
from bridge.operations.demo import Ports, simulated_cell
from tests.modbus.kit import NUMBERS, ORDERS, check, new_store, section
from tests.modbus.map.test_fitting_keys import EVERY_KEY
from tests.peers.mbpoll import Mbpoll
from tests.process import cli, write_config

HEADER = "table,address,name,type,scale\n"


def exported(modbus):
    return as_csv(modbus.entries, modbus.default_unit, modbus.unguarded)


def load(folder, content, store=None, name="map.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return check(f"map: {name}", store, folder / "bridge.yaml")


def assert_comes_back(folder, modbus, store=None, save=str):
    again, report = load(folder, save(exported(modbus)), store)
    assert report.errors == []
    assert again.entries == modbus.entries
    assert again.default_unit == modbus.default_unit
    assert exported(again) == exported(modbus)  # also what equality leaves out, such as access
    return report.problems


def resaved(text, cell=str, **dialect):
    saved = io.StringIO()
    rows = csv.reader(io.StringIO(text))
    csv.writer(saved, **dialect).writerows([cell(value) for value in row] for row in rows)
    return saved.getvalue()


def german(cell):
    """A number gets a decimal comma and loses its outer zeros, and a truth value is translated."""
    if re.fullmatch(r"-?[0-9]+\.[0-9]+(e-?[0-9]+)?", cell):
        return cell.replace(".", ",").upper()
    return str(int(cell)) if cell.isdecimal() else {"true": "WAHR"}.get(cell, cell)


def semicolons(text):
    return resaved(text, german, delimiter=";")


SAVED = {
    "as it is": str,
    "semicolons and decimal commas": semicolons,
    "Windows-1252": lambda text: semicolons(text).encode("cp1252"),
    "UTF-8 with a mark": lambda text: resaved(text).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: resaved(text, german, delimiter="\t").encode("utf-16"),
    "all in quotes": lambda text: resaved(text, quoting=csv.QUOTE_ALL),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,\n"),
    "a title": lambda text: f"Cell 7; registers, as built;;\r\n;;;\r\n{semicolons(text)}",
    "sorted backwards": lambda text: "\n".join(
        [text.splitlines()[0], *sorted(text.splitlines()[1:], reverse=True)]
    ),
}


@pytest.mark.parametrize("saved", SAVED)
def test_every_key_comes_back_however_it_was_saved(tmp_path, saved):
    assert assert_comes_back(tmp_path, section(EVERY_KEY), save=SAVED[saved]) == []


@pytest.mark.parametrize("family", [*plugins(), *sorted(shipped_profiles())])
@pytest.mark.parametrize("defaults", [{}, {"order": "DCBA", "on_bad": "zero"}])
def test_a_standard_map_comes_back(tmp_path, family, defaults):
    store = new_store(family=find_family(family).family())
    modbus = section({"units": {3: {"devices": {"g": 1000}}}, **defaults}, store)
    assert_comes_back(tmp_path, modbus, store, semicolons)


def test_the_example_cell_comes_back_through_the_command(tmp_path):
    shutil.copytree(MAP_FOLDER, tmp_path, dirs_exist_ok=True)
    config = tmp_path / "bridge.yaml"
    before = load_config(config).modbus
    assert cli("export", "csv", config, "-o", tmp_path / "cell.csv").returncode == 0
    config.write_text(config.read_text().replace("map: cell.yaml", "map: cell.csv"))
    after = load_config(config)
    assert not after.warnings
    assert (after.modbus.entries, exported(after.modbus)) == (before.entries, exported(before))
    refused = cli("export", "csv", config, "-o", tmp_path / "cell.csv")
    assert (refused.returncode, "is the map itself" in refused.stderr) == (2, True)


async def test_the_demo_comes_back():
    async with simulated_cell(Ports(0, 0, 0), tcp=True, password="only for the demo") as before:
        before.path.with_name("map.csv").write_text(exported(before.modbus), encoding="utf-8")
        content = yaml.safe_load(before.path.read_bytes())
        content["modbus"]["map"] = "map.csv"
        before.path.write_text(yaml.safe_dump(content))
        after = load_config(before.path).modbus
    assert (after.entries, exported(after)) == (before.modbus.entries, exported(before.modbus))


def some(**choices):
    return st.fixed_dictionaries({}, optional=choices)


def line(required, **optional):
    return st.fixed_dictionaries(required, optional=optional | {"label": texts})


one_of = st.sampled_from
texts = st.text(" =+-'\",;#aµ1.\t", max_size=6)
factors = one_of([1, -1, 10, 1000, 0.001, 1.234, -27.648, 1 / 3, 1e-7, 12345.678, 2**53 + 1])
types = one_of([*NUMBERS, "bcd16", "bcd32"])
orders = one_of(ORDERS)
on_bads = one_of(["invalid", "hold", "exception"])
quantities = one_of(["g.distance", "g.gain", "g.limit", "g.points", "g.targets[1]", "g.health"])
ends = one_of([[0, 9999], [4000, 200], [1, 100]])
lines = st.one_of(
    line({"tag": quantities}, type=types, scale=factors, offset=factors, order=orders),
    line({"tag": quantities}, on_bad=on_bads, readonly=st.booleans(), description=texts),
    line(
        {"tag": one_of(["g.distance", "g.limit"]), "span": ends, "readonly": st.just(True)},
        type=types,
        clamp=st.booleans(),
        bad_value=one_of([0, 9999]),
        **{"from": one_of([[0.5, 1.125], [100, -3]])},
    ),
    line({"tag": st.just("g.gain"), "order": st.just("BA")}, bad_value=st.just(1001)),
    line({"tag": one_of(["g.serial", "g.string"]), "length": st.integers(1, 9)}, order=orders),
    line({"tag": one_of(["g.alarm", "g.lamp"]), "bit": st.integers(0, 15)}, invert=st.booleans()),
    line({"quality": quantities}, type=types),
    line({"age": quantities}),
    line({"heartbeat": one_of(["1ms", "1.5ms", "1.234s", "1h"])}, bit=st.integers(0, 15)),
    line({"constant": factors, "type": st.just("float64")}, scale=factors),
    line({"unlock": st.just("g")}),
    line({"spare": st.integers(1, 5)}),
    line({"command": one_of(["g.start", "g.move"])}, order=orders, description=texts),
    line({"command": st.just("g.stop"), "bit": st.integers(0, 15)}, fire=one_of(["always"])),
)


@given(st.lists(lines, min_size=1), some(order=orders, on_bad=on_bads), one_of(list(SAVED)))
def test_any_map_comes_back(tmp_path_factory, lines, defaults, saved):
    placed = [{"address": 9990 + 20 * n, **keys} for n, keys in enumerate(lines)]
    units = {1: {"coils": [{"address": 0, "spare": 1}]}, 2: {Table.HOLDING_REGISTERS.value: placed}}
    modbus, report = check(yaml.safe_dump({"map": {"units": units, "default_unit": 2, **defaults}}))
    assume(not report.errors)
    assert_comes_back(tmp_path_factory.getbasetemp(), modbus, save=SAVED[saved])


def test_a_list_made_by_hand_needs_few_columns(tmp_path):
    text = """\
Reference;Name;Kind;Type;Span;Bad value;Scale;Cable
# from drawing 7
30001;g.distance;;INT;0..27648;-1;;W12
30002;g.distance;Quality
30003;g.distance;;DINT;;;0,5
"""
    loaded, report = load(tmp_path, text)
    expected = """
    input_registers:
      - {address: 0, tag: g.distance, type: int16, span: [0, 27648], bad_value: -1}
      - {address: 1, quality: g.distance}
      - {address: 2, tag: g.distance, type: int32, scale: 0.5}
    """
    assert (report.errors, loaded.entries) == ([], section(expected).entries)


def test_the_list_in_the_manual_passes_check(tmp_path):
    manual = (Path(__file__).parents[3] / "docs/modbus.md").read_text(encoding="utf-8")
    store = new_store("crane", family=find_family("dadisick_ds").family())
    loaded, report = load(tmp_path, manual.split("```csv\n")[1].split("```")[0], store)
    assert (report.problems, loaded.entries[0].codec.stretch.values) == ([], (0, 12.5))


def edited(row, column, value):
    rows = list(csv.reader(io.StringIO(exported(section(EVERY_KEY)))))
    rows[row - 1][rows[0].index(column)] = value
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize(
    ("row", "column", "value", "blamed", "message"),
    [
        (2, "name", "g.distanse", "name", "did you mean g.distance?"),
        (2, "type", "FLOAT", "type", "did you mean float32"),
        (2, "table", "inputs", "table", "is not known here"),
        (2, "address", "zero", "address", "expected a number"),
        (2, "address", "50", "reference", "is 30051, and not 30001"),
        (2, "span", "27648", "span", "expected two numbers"),
        (2, "span", "[0, 10000]", "scale", "Leave this cell empty"),
        (2, "clamp", "perhaps", "clamp", "expected true or false"),
        (2, "bad_value", "65535", "bad_value", "the same bits are -1"),
        (2, "on_bad", "hold", "on_bad", "give only one"),
        (2, "unit", "300", "unit", "1 to 254"),
        (4, "scale", "1,000", "scale", "may mean 1000 or 1"),
        (4, "bit", "16", "bit", "less than or equal to 15"),
        (9, "period", "", "period", "needs its period"),
        (9, "period", "250", "period", "needs a unit"),
        (10, "type", "DINT", "type", "is always uint16"),
        (10, "access", "read", "access", "cannot be read-only"),
        (11, "clamp", "true", "clamp", "cannot apply to a writable entry"),
        (19, "order", "DCBA", "order", "a block has one order"),
        (20, "kind", "status", "address", "no command block has this status here"),
    ],
)
def test_a_fault_names_its_row_and_column(tmp_path, row, column, value, blamed, message):
    (problem,) = load(tmp_path, "Title\n" + edited(row, column, value))[1].errors
    assert (problem.file.name, problem.line) == ("map.csv", row + 1)
    assert problem.key == f"row {row + 1}, column {blamed}"
    assert message in problem.message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "found no header row"),
        (HEADER, "no entry below the header"),
        (b"PK\3\4", "this is a workbook"),
        ("table,address,name,name\ncoils,0,g.fan", "this column twice"),
        (HEADER + "input_registers,0,g.distance,INT,0,5", "more cells than the header"),
        (HEADER + 'input_registers,0,"g.distance,INT,1', "quotation mark"),
        (HEADER + ",0,g.distance", "name the table"),
        (HEADER + "coils,0,g.fan\ncoils,0,g.lamp", "overlaps g.fan at 0 from line 2"),
        (HEADER.replace(",", ";") + "input_registers;0;g.distance;DINT;1.000", "1000 or 1"),
    ],
)
def test_faults_of_the_file(tmp_path, content, message):
    (problem,) = load(tmp_path, content)[1].errors
    assert message in problem.message


def test_one_warning_names_all_the_columns_that_are_not_read(tmp_path):
    text = "reference,name,scael,Factor,R/W,swap,Cable,states,,\n30001,g.distance,10,,,,,,W1,"
    (problem,) = load(tmp_path, text)[1].problems
    assert (problem.key, problem.warning) == ("row 1", True)
    assert problem.message == (
        "these columns are not read: 'scael' (did you mean scale?), "
        "'factor' (did you mean scale?), 'r/w' (did you mean access?), "
        "'swap' (did you mean order?), 'cable' (did you mean table?), column 9, which has no name"
    )


def test_each_key_of_an_entry_is_read_or_refused_as_a_column():
    keys = {field.alias or name for name, field in EntrySection.model_fields.items()}
    assert keys <= {*readers(Notation(None)), *HEADING.refused}


def test_a_readonly_column_protects_a_setting(tmp_path):
    text = "reference;name;readonly;access\n40001;g.gain;true\n40002;g.delay;false"
    text += "\n40003;g.mode;WAHR;read/write\n40004;g.lamp;false;read"
    entries = load(tmp_path, text)[0].entries
    assert [entry.writable for entry in entries] == [False, True, False, False]


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("reference;span;from", "30001;0..27648;12,5", "may be one number with a decimal comma"),
        ("reference;span", "30001;(0,5)", "may be one number"),
        ("reference;unit", "30001;m", "name the column engineering_unit"),
        ("reference", "30002.1", "write 30002 here, and the bit's number in a column `bit`"),
        ("reference", "30002.0", "in a column `bit`"),
        ("reference", "40000", "references count from 1; the holding_registers are 40001 to"),
        ("reference;quality", "30001;x", "put quality under `kind`, and the rest under `name`"),
        ("reference;span;from;offset", "30001;0..1.125;[0.5, 2];0,5", "may mean 1125 or 1.125"),
    ],
)
def test_usual_slips_get_a_hint(tmp_path, columns, cells, message):
    (problem,) = load(tmp_path, f"name;{columns}\ng.distance;{cells}")[1].errors
    assert message in problem.message


@pytest.mark.parametrize(("scale", "meant"), [("1.000", 1000), ("1,000", 1)])
def test_a_decimal_comma_in_a_pair_shows_the_files_mark(tmp_path, scale, meant):
    text = f"reference;name;scale;span;from\n30001;g.distance;{scale}\n30003;g.limit;;[0,9];0..12,5"
    scaled, spanned = load(tmp_path, text)[0].entries
    assert (scaled.codec.scale, spanned.codec.stretch) == (meant, ((0, 12.5), (0, 9)))


def test_hexadecimal_may_be_written_as_a_plc_does(tmp_path):
    text = "reference;name;type;span;bad_value\n30001;g.distance;DINT;0..16#6C00;16#7FFF_FFFF"
    line = "{address: 0, tag: g.distance, type: DINT, span: [0, 16#6C00], bad_value: 16#7FFF_FFFF}"
    (entry,) = check(f"map: {{units: {{1: {{input_registers: [{line}]}}}}}}")[0].entries
    assert (entry.codec.stretch.counts, entry.codec.bad_value) == ((0, 27648), 2**31 - 1)
    assert load(tmp_path, text)[0].entries == (entry,)


@given(st.text('",;\t\n\r\0 1.0e-[]g.gain', max_size=30), st.integers(2, 24), st.integers(0, 27))
def test_anything_in_a_cell_gives_errors_with_lines_and_no_crash(tmp_path_factory, text, row, n):
    column = exported(section(EVERY_KEY)).partition("\n")[0].split(",")[n]
    report = load(tmp_path_factory.getbasetemp(), edited(row, column, text))[1]
    assert all(problem.line for problem in report.problems)


async def test_a_reload_goes_from_yaml_to_csv_and_then_follows_the_file(tmp_path, need):
    need("mbpoll")
    devices = {"tank": {"driver": "rs485_distance", "port": str(tmp_path / "absent")}}
    port = free_port()
    modbus = {"listen": f"127.0.0.1:{port}"}
    path = write_config(tmp_path, devices=devices, modbus=modbus)
    sheet = tmp_path / "map.csv"
    text = exported(load_config(path).modbus)
    added = "1,input_registers,700,,,,constant,,,,,,,,,,,,%d\n"
    async with Bridge(path) as bridge:
        write_config(tmp_path, devices=devices, modbus=modbus | {"map": sheet.name})
        for content, applied in ((text, True), (text + added % 7, True), (text + added % 8, False)):
            sheet.write_text(content, encoding="utf-8")
            assert bool(await bridge.reload()) is applied
        assert await Mbpoll(port).read("input_registers", 700) == [7]
