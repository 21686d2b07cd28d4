"""HistoryRead, against OPC 10000-11."""

import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from hypothesis import given
from hypothesis import strategies as st

from bridge.history.database import Database
from bridge.history.records import NO_BOUND, from_datetime
from bridge.model.sample import Quality
from bridge.model.types import DataType
from bridge.opcua.history import reader as service
from bridge.opcua.history.values import query_for
from bridge.opcua.values import STATUS_CODES, VARIANT_TYPES
from tests.opcua.history_rig import DUSK, UNSET, WAITING, node, raw, recording, shown

FIVE = datetime(2020, 1, 1, 5, tzinfo=UTC)
STORED = (0, 2, 3, 5, 6)


def at(minute):
    return UNSET if minute is None else FIVE + timedelta(minutes=minute)


def fill(folder, minutes):
    database = Database(folder / "history.db")
    changes = [("dut.level", from_datetime(at(m)), 0, 11, float(m)) for m in minutes]
    database.append(changes, 0, 1)
    return database


# The examples of 4.4: start, end and count; then the first page with bounds, and without.
# A minute in a list stands for a bound that was not found.
EXAMPLES = [
    (0, 5, 0, [0, 2, 3, 5], [0, 2, 3]),
    (1, 4, 0, [0, 2, 3, 5], [2, 3]),
    (5, 0, 0, [5, 3, 2, 0], [5, 3, 2]),
    (4, 1, 0, [5, 3, 2, 0], [3, 2]),
    (-1, 5, 0, [[-1], 0, 2, 3, 5], [0, 2, 3]),
    (1, 7, 0, [0, 2, 3, 5, 6, [7]], [2, 3, 5, 6]),
    (0, 5, 3, [0, 2, 3], [0, 2, 3]),
    (1, 4, 3, [0, 2, 3], [2, 3]),
    (5, 0, 3, [5, 3, 2], [5, 3, 2]),
    (4, 1, 3, [5, 3, 2], [3, 2]),
    (-1, 5, 3, [[-1], 0, 2], [0, 2, 3]),
    (1, 7, 3, [0, 2, 3], [2, 3, 5]),
    (0, None, 3, [0, 2, 3], [0, 2, 3]),
    (0, None, 6, [0, 2, 3, 5, 6, [6 + 1 / 60]], [0, 2, 3, 5, 6]),
    (7, None, 6, [6, [6 + 1 / 60]], []),
    (None, 6, 3, [6, 5, 3], [6, 5, 3]),
    (None, 6, 6, [6, 5, 3, 2, 0, [-1 / 60]], [6, 5, 3, 2, 0]),
    (None, -12, 6, [0, [-1 / 60]], []),
    (-12, -12, 0, [[-12], 0], []),
    (-12, -12, 1, [[-12]], []),
    (-12, -12, 2, [[-12], 0], []),
    (0, 0, 0, [0, 2], [0]),
    (0, 0, 1, [0], [0]),
    (1, 1, 0, [0, 2], []),
    (1, 1, 1, [0], []),
]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    database = fill(tmp_path_factory.mktemp("example"), STORED)
    yield database
    database.close()


@pytest.mark.parametrize(("start", "end", "count", "bounded", "plain"), EXAMPLES)
def test_the_examples_of_the_standard(example, start, end, count, bounded, plain):
    for bounds, expected in ((True, bounded), (False, plain)):
        read = query_for("dut.level", raw(at(start), at(end), count, bounds))
        rows, _ = read.page(example, 100)
        assert [(row.time, row.status) for row in rows] == [
            (from_datetime(at(m[0])), NO_BOUND)
            if isinstance(m, list)
            else (from_datetime(at(m)), 0)
            for m in expected
        ]


@pytest.fixture(scope="module")
def ties(tmp_path_factory):
    database = fill(tmp_path_factory.mktemp("ties"), [0, 0, 0, 2, 3, 3, 3, 3, 5, 6, 6])
    yield database
    database.close()


MINUTES = st.integers(-1, 8)


@given(MINUTES, MINUTES | st.none(), st.booleans(), st.booleans(), st.integers(1, 4))
def test_pages_of_any_size_add_up_to_the_whole(ties, one, other, swap, bounds, size):
    start, end = (other, one) if swap else (one, other)
    read = query_for("dut.level", raw(at(start), at(end), 100, bounds))
    whole, nothing = read.page(ties, 100)
    paged = []
    while read:
        rows, read = read.page(ties, size)
        assert len(rows) == size or not read
        assert rows or not paged, "a continuation point led to nothing"
        paged += rows
    assert (paged, nothing) == (whole, None)


@given(st.integers(0, 6), st.booleans())
def test_adjoining_reads_give_each_value_once(ties, middle, forward):
    times = [at(m) for m in (-1, middle, 7)][:: 1 if forward else -1]
    reads = [query_for("dut.level", raw(*times[i : i + 2])) for i in (0, 1)]
    ids = [row.id for read in reads for row in read.page(ties, 100)[0]]
    assert ids == sorted(range(1, 12), reverse=not forward)


async def test_equal_timestamps_keep_their_order_across_pages(tmp_path):
    async with recording(tmp_path) as rig:
        moment = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=5)
        values = [float(n) for n in range(25)]
        rig.publish(*values, at=moment.timestamp())
        pages = await rig.pages(raw(moment, DUSK, 10))
        assert [len(page) for page in pages] == [10, 10, 5]
        assert [shown(value) for page in pages for value in page] == values
        assert {value.SourceTimestamp for page in pages for value in page} == {moment}
        assert await rig.trend(details=raw(UNSET, DUSK, 7)) == [*values[::-1], WAITING]


def extremes(type_):
    if type_ is DataType.BOOL:
        return [True, False]
    if type_ is DataType.STRING:
        return ["", "12", "null", "µ\0'); DROP TABLE samples; --"]
    return [*type_.limits, *([0.5, 2.0, math.inf] if type_.is_float else [1])]


async def test_every_type_comes_back_as_it_was(tmp_path):
    async with recording(tmp_path, tags=["dut.*"]) as rig:
        for type_ in DataType:
            scalars = extremes(type_)
            arrays = [(), tuple(scalars[:1]), tuple(scalars[:4])]
            for name, values in ((type_.value, scalars), (f"{type_.value}s", arrays)):
                rig.publish(*values, name=name)
                _, *found = await rig.values(name)
                wanted = [list(v) if isinstance(v, tuple) else v for v in values]
                assert repr([shown(value) for value in found]) == repr(wanted)
                assert {value.Value.VariantType for value in found} == {VARIANT_TYPES[type_]}
                assert struct_to_binary(ua.HistoryData(found))
        rig.publish(math.nan)
        assert math.isnan((await rig.trend())[-1])


async def test_changes_of_value_or_status_are_kept_and_repeats_are_not(tmp_path):
    async with recording(tmp_path) as rig:
        for quality in Quality:
            rig.publish(*[1.0 if quality.usable else None] * 3, quality=quality)
        _, *found = await rig.values()
        assert [(value.Value.Value, value.StatusCode.value) for value in found] == [
            (1.0 if quality.usable else None, STATUS_CODES[quality]) for quality in Quality
        ]


async def test_part_of_an_array(tmp_path):
    async with recording(tmp_path, tags=["dut.*"]) as rig:
        rig.publish((1, 2, 3, 4), (5, 6), (7,), name="int16s")
        nothing = "BadIndexRangeNoData"
        assert await rig.trend("int16s", IndexRange="1:2") == [WAITING, [2, 3], [6], nothing]
        assert await rig.trend("int16s", IndexRange="0") == [WAITING, [1], [5], [7]]
        rig.publish(1.0)
        assert await rig.trend(IndexRange="0") == [WAITING, nothing]


async def test_timestamps_are_those_asked_for(tmp_path):
    stamps = ua.TimestampsToReturn
    async with recording(tmp_path) as rig:
        for asked, given_ in [
            (stamps.Source, (1, 0)),
            (stamps.Server, (0, 1)),
            (stamps.Both, (1, 1)),
        ]:
            [result] = await rig.ask(raw(), node(), stamps=asked)
            [value] = result.HistoryData.DataValues
            assert (bool(value.SourceTimestamp), bool(value.ServerTimestamp)) == given_
        with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
            await rig.ask(raw(), node(), stamps=stamps.Neither)


async def test_what_is_not_offered_is_refused_node_by_node(tmp_path):
    unsupported, invalid = "BadHistoryOperationUnsupported", "BadHistoryOperationInvalid"
    cases = [
        (ua.ReadRawModifiedDetails(IsReadModified=True), node(), unsupported),
        (ua.ReadAnnotationDataDetails(), node(), unsupported),
        (ua.ReadEventDetails(), node(), unsupported),
        (ua.ExtensionObject(), node(), invalid),
        (raw(UNSET, UNSET, 5), node(), invalid),
        (raw(FIVE, UNSET, 0), node(), invalid),
        (raw(), node("bool"), unsupported),
        (raw(), node("nothing"), "BadNodeIdUnknown"),
        (raw(), node(IndexRange="2:1"), "BadIndexRangeInvalid"),
        (raw(), node(DataEncoding=ua.QualifiedName("Default XML")), "BadDataEncodingInvalid"),
        (raw(), node(point=b"made up"), "BadContinuationPointInvalid"),
        (raw(at(0), at(1)), node(), "GoodNoData"),
        (raw(datetime.max.replace(tzinfo=UTC), UNSET, 5, True), node(), "Good"),
    ]
    async with recording(tmp_path) as rig:
        for details, wanted, status in cases:
            [result] = await rig.ask(details, wanted)
            assert result.StatusCode.name == status
            assert struct_to_binary(result)
        results = await rig.ask(raw(), node("bool"), node())
        assert [result.StatusCode.name for result in results] == [unsupported, "Good"]
        with pytest.raises(ua.uaerrors.BadNothingToDo):
            await rig.ask(raw())


async def test_a_continuation_point_serves_one_session_and_one_node_once(tmp_path):
    async def status(point, name="level", **keys):
        [result] = await rig.ask(raw(count=1), node(name, point), **keys)
        return result.StatusCode.name

    async with recording(tmp_path) as rig:
        rig.publish(1.0, 2.0)
        results = await rig.ask(raw(count=1), node(), node(), node())
        used, released, forgotten = (result.ContinuationPoint for result in results)
        assert await status(used, session="b") == "BadContinuationPointInvalid"
        assert await status(used, "steady") == "BadContinuationPointInvalid"
        assert await status(used) == "Good"
        assert await status(released, release=True) == "Good"
        assert await status(used) == await status(released) == "BadContinuationPointInvalid"
        rig.reader.forget("a")
        assert await status(forgotten) == "BadContinuationPointInvalid"


async def test_continuation_points_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "MAX_POINTS", 2)
    async with recording(tmp_path) as rig:
        rig.publish(1.0)
        first = await rig.ask(raw(count=1), node(), node(), node())
        assert [r.StatusCode.name for r in first] == ["Good", "Good", "BadNoContinuationPoints"]
        await rig.ask(raw(count=1), node())
        again = await rig.ask(raw(count=1), *(node(point=r.ContinuationPoint) for r in first[:2]))
        assert [r.StatusCode.name for r in again] == ["BadContinuationPointInvalid", "Good"]


async def test_a_long_answer_is_paged_and_never_cut_short(tmp_path):
    async with recording(tmp_path) as rig:
        values = [float(n) for n in range(service.MAX_VALUES + 10)]
        rig.publish(*values)
        assert [len(page) for page in await rig.pages(raw())] == [service.MAX_VALUES, 11]
        results = await rig.ask(raw(), node(), node())
        assert sum(len(r.HistoryData.DataValues) for r in results) == service.MAX_VALUES
