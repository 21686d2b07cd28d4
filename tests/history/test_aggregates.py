"""Aggregates, against the standard's examples and against a count of every microsecond."""

import re
import tracemalloc
from itertools import pairwise
from statistics import mean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.history import aggregates, processed
from bridge.history.aggregates import Aggregate, Rules
from bridge.history.database import Database
from bridge.history.processed import ProcessedQuery, TimesQuery
from bridge.history.records import GAP, SECOND
from tests.history import annex_a

UNCERTAIN, BAD = 0x4000_0000, 0x8000_0000
FLAGS = {"C": 0x1, "I": 0x2, "P": 0x4, "M": 0x10}


def points(text):
    """(second, status, value) from the notation of annex_a; G is a gap."""
    for value, letter, second in re.findall(r"([-\d.]*)([UBG]?)@([\d.]+)", text):
        status = {"": 0, "U": UNCERTAIN, "B": BAD, "G": GAP}[letter]
        yield float(second), status, float(value) if value else None


@pytest.fixture
def stored(tmp_path):
    database = Database(tmp_path / "history.db")

    def store(samples, until):
        samples = points(samples) if isinstance(samples, str) else samples
        changes = [("t", round(at * SECOND), status, 11, value) for at, status, value in samples]
        database.append(changes, round(until * SECOND) - 1, 1)
        return database

    yield store
    database.close()


def read(database, query, most=1000):
    found = []
    while query:
        results, query = query.page(database, most)
        found += results
    return found


def written(result, start):
    if result.status == aggregates.NO_DATA:
        return "-"
    value = "" if result.cell is None else f"{round(result.cell, 3):g}"
    grade = ("", "U", "B")[result.status >> 30]
    flags = "".join(letter for letter, bit in FLAGS.items() if result.status & bit)
    assert bool(flags) == bool(result.status & 0x400), "flags count only with this bit"
    time = "" if result.time == start * SECOND else f"@{result.time / SECOND:g}"
    return value + grade + flags + time


def table(database, aggregate, start, end, interval, rules=None):
    """The results in the notation of annex_a, by the start of their intervals."""
    times = (start * SECOND, end * SECOND, interval * SECOND)
    query = ProcessedQuery("t", Aggregate(aggregate), *times, rules or Rules())
    starts = range(start, end, interval if start < end else -interval)
    return {at: written(one, at) for at, one in zip(starts, read(database, query), strict=True)}


def row(*arguments):
    return " ".join(table(*arguments).values())


def annex(aggregate, historian):
    interval, *tables = annex_a.TABLES[aggregate]
    return interval, dict(zip(range(0, 100, interval), tables[historian - 1].split(), strict=True))


# Where the bridge differs from the annex, and what it gives instead. Each follows from storing only
# changes; docs/history.md has the three reasons.
_HELD_AVERAGES = {5: "10C", 10: "10C", 15: "10C", 20: "10C", 30: "25C"}
_HELD_AVERAGES |= {55: "50C", 60: "50C", 65: "50C"}
_HELD_MINIMA = {16: "10C", 32: "25UC", 64: "50UC"}
A_VALUE_HOLDS = {
    ("Average", 1): {15: "10C", 25: "20C", 35: "30C", 55: "50C", 65: "60C", 85: "80C"},
    ("Average", 2): _HELD_AVERAGES | {40: "30UC", 75: "60UC"},
    ("Average", 3): _HELD_AVERAGES | {40: "B", 75: "B"},
    ("Minimum", 1): {16: "10C", 32: "30UC", 64: "60UC"},
    ("Minimum", 2): _HELD_MINIMA,
    ("Minimum", 3): _HELD_MINIMA,
    ("Maximum", 1): {32: "30UC", 64: "60UC"},
    ("Count", 1): {32: "0UC"},
    # The normative text agrees with these two: 5.4.3.31 takes the status from the value before.
    ("PercentGood", 1): {32: "50C", 64: "37.5C"},
}
A_BAD_STRETCH_COUNTS_BY_ITS_TIME = {
    ("Average", 2): {45: "40UC", 80: "70UC"},
    ("Average", 3): {45: "B", 80: "B"},
    ("Minimum", 1): {48: "50UC"},
    ("Minimum", 2): {80: "70UCP"},
    ("Minimum", 3): {80: "70UCP"},
    ("Maximum", 1): {48: "60UC"},
    ("Maximum", 2): {80: "90UCP"},
    ("Maximum", 3): {80: "90UCP"},
    ("Count", 1): {48: "2UC"},
    ("Count", 2): {80: "3UCP"},
}
NOTHING_IS_DRAWN_ACROSS_A_BAD_STRETCH = {("Interpolative", 3): {45: "-", 80: "-"}}
SLOPED = [("Interpolative", 1), ("Interpolative", 2), *(("TimeAverage", n) for n in (1, 2, 3))]


@pytest.mark.parametrize(
    "case", [(name, n) for name in annex_a.TABLES for n in (1, 2, 3) if (name, n) not in SLOPED]
)
def test_the_examples_of_the_standard(stored, case):
    aggregate, historian = case
    database = stored(annex_a.RAW[historian], annex_a.END_OF_DATA)
    interval, expected = annex(*case)
    for reason in (
        A_VALUE_HOLDS,
        A_BAD_STRETCH_COUNTS_BY_ITS_TIME,
        NOTHING_IS_DRAWN_ACROSS_A_BAD_STRETCH,
    ):
        assert not reason.get(case, {}).items() & expected.items(), "that is no difference"
        expected |= reason.get(case, {})
    assert table(database, aggregate, 0, 100, interval, annex_a.RULES[historian]) == expected


def polled(text):
    """What a sensor that moves along the annex's straight lines leaves, when read every 10 ms."""
    corners = list(points(text))
    for (start, status, value), (end, _, goal) in pairwise(corners):
        steps = round((end - start) * 100) if None not in (value, goal) else 1
        for step in range(steps):
            moved = value + (goal - value) * step / steps if step else value
            yield start + step / 100, status, moved
    yield corners[-1]


@pytest.mark.parametrize("case", SLOPED)
def test_the_examples_of_the_standard_with_slopes(stored, case):
    """Its Good results come out. Its others span a Bad stretch, and are left to the next test."""
    aggregate, historian = case
    database = stored(polled(annex_a.RAW[historian]), annex_a.END_OF_DATA)
    interval, expected = annex(*case)
    found = table(database, aggregate, 0, 100, interval, annex_a.RULES[historian])
    good = {at: text for at, text in expected.items() if "U" not in text and text != "-"}
    assert len(good) >= 8
    for at, text in good.items():
        assert float(found[at].rstrip("C")) == pytest.approx(float(text.rstrip("CI")), abs=0.02)
    assert all(found[at] == "-" for at, text in expected.items() if text == "-")


@pytest.mark.parametrize("hole", ["B", "G"])
def test_a_bad_stretch_or_a_gap_is_no_value(stored, hole):
    database = stored(f"10@0 {hole}@6 40@28", 40)
    assert row(database, "TimeAverage", 0, 40, 10) == "10UC - 40UC 40C"
    assert row(database, "TimeAverage", 0, 40, 40) == "30UC"
    assert row(database, "Average", 0, 40, 10) == "10UC - 40UC 40C"
    assert row(database, "Minimum", 0, 40, 10) == "10UC - 40UC 40C"
    assert row(database, "Interpolative", 0, 40, 10) == "10 - - 40I"
    assert row(database, "Count", 0, 40, 10) == "1UC B 1UC 0C"
    assert row(database, "PercentGood", 0, 40, 10) == "60C 0C 20C 100C"
    assert row(database, "TimeAverage", 0, 40, 10, Rules(False, 60, 70)) == "10C - B 40C"


def test_a_steady_value_holds_up_to_the_present_and_no_further(stored):
    database = stored("0.1@0", 25)
    assert row(database, "Average", 10, 40, 10) == "0.1C 0.1C -"
    assert row(database, "TimeAverage", 10, 40, 10) == "0.1C 0.1UCP -"
    assert row(database, "Maximum", 10, 40, 10) == "0.1C 0.1CP -"
    assert row(database, "Count", 10, 40, 10) == "0C 0CP -"
    assert row(database, "End", 10, 40, 10) == "0.1I 0.1IP -"
    assert row(database, "Interpolative", 10, 40, 10) == "0.1I 0.1I 0.1UI"
    assert read(database, ProcessedQuery("t", Aggregate.TIME_AVERAGE, 3, 10**7, 7**8))[0][4] == 0.1


def test_a_step_is_no_slope(stored):
    database = stored("10@0 20@9", 10)
    assert row(database, "TimeAverage", 0, 10, 10) == "11C"
    assert row(database, "Interpolative", 0, 10, 8) == "10 10I"


def test_backwards_an_interval_includes_its_later_end(stored):
    database = stored("1@0 2@10 3@15 2@17 4@20", 30)
    assert row(database, "Count", 20, 0, 10) == "3C 1C"
    assert row(database, "Average", 20, 0, 10) == "3C 2C"
    assert row(database, "TimeAverage", 20, 0, 10) == "2.2C 1C"
    assert row(database, "Minimum", 20, 0, 10) == "2CM 1C"
    assert row(database, "Start", 20, 0, 10) == "3@15 2"
    assert row(database, "Interpolative", 25, 0, 10) == "4I 3 1I"
    assert row(database, "Count", 25, 0, 10) == "2C 2C 0CP"


def test_uncertain_values_count_as_the_rules_say(stored):
    database = stored("10@0 20U@5", 20)
    assert row(database, "TimeAverage", 0, 20, 10) == "15UC 20UC"
    assert row(database, "Interpolative", 0, 20, 10) == "10 20UI"
    assert row(database, "TimeAverage", 0, 20, 10, Rules(uncertain_is_bad=True)) == "10UC -"


@pytest.mark.parametrize("odd", [float("nan"), float("inf"), "text", (1.0, 2.0)])
def test_what_is_no_finite_number_enters_no_average(stored, odd):
    database = stored([(0, 0, True), (4, 0, odd), (6, 0, 3)], 10)
    assert row(database, "TimeAverage", 0, 10, 10) == row(database, "Average", 0, 10, 10) == "2UC"


def test_values_at_times_come_in_the_order_asked(stored):
    database = stored("1@10 2@20 3@20 B@30", 40)
    seconds = [25, 5, 20, 35, 10, 10] * 9
    found = read(database, TimesQuery("t", [at * SECOND for at in seconds]), most=25)
    assert list(map(written, found, seconds)) == "3I - 3 - 1 1".split() * 9


def test_a_file_that_a_crash_left_ends_where_recording_did(stored, tmp_path):
    stored("5@0", 10).close()
    database = Database(tmp_path / "history.db")
    assert row(database, "Interpolative", 5, 25, 10) == "5I -"
    assert row(database, "TimeAverage", 0, 20, 10) == "5C -"
    database.close()


def test_values_that_are_deleted_during_a_read_become_a_gap(stored):
    database = stored([(n, 0, float(n)) for n in range(1000)], 1000)
    query = ProcessedQuery("t", Aggregate.PERCENT_GOOD, 0, 1000 * SECOND, 1000 * SECOND)
    _, query = query.page(database, 1)
    database._db.execute("DELETE FROM samples WHERE value < 899")
    assert read(database, query)[0].cell == 50


def test_a_long_interval_takes_short_pages_and_no_memory(stored):
    database = stored([(n, 0, float(n)) for n in range(20_000)], 20_000)
    query = ProcessedQuery("t", Aggregate.AVERAGE, 0, 20_000 * SECOND, 20_000 * SECOND)
    assert query.page(database, 1)[0] == []
    tracemalloc.start()
    [result] = read(database, query)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.cell == pytest.approx(9999.5)
    assert peak < 400_000


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    database = Database(tmp_path_factory.mktemp("scratch") / "history.db")
    yield database
    database.close()


TIMES = st.integers(0, 60)
SAMPLES = st.dictionaries(TIMES, st.integers(-5, 5) | st.none(), max_size=20)


@given(SAMPLES, TIMES, TIMES, st.integers(1, 30), st.integers(1, 45), st.integers(1, 3))
def test_results_agree_with_a_count_of_every_moment(scratch, samples, start, end, step, work, most):
    scratch._db.execute("DELETE FROM samples")
    changes = [("t", at, BAD if v is None else 0, 6, v) for at, v in sorted(samples.items())]
    scratch.append(changes, 60, 1)
    moments = [samples.get(max((t for t in samples if t <= at), default=-1)) for at in range(61)]

    def results(aggregate):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(processed, "RECORDS_PER_PAGE", work)
            return read(scratch, ProcessedQuery("t", aggregate, start, end, step), most)

    edges = [*range(start, end, step if start < end else -step), end]
    names = (Aggregate.TIME_AVERAGE, Aggregate.MAXIMUM, Aggregate.PERCENT_GOOD, Aggregate.COUNT)
    for ends, *found in zip(pairwise(edges), *map(results, names), strict=True):
        average, maximum, percent, count = found
        span = moments[min(ends) : max(ends)]
        good = [value for value in span if value is not None]
        own = range(*ends, 1 if start < end else -1)
        kept = [samples[at] for at in own if samples.get(at) is not None]
        assert average.cell == (pytest.approx(mean(good), abs=1e-9) if good else None)
        assert (average.status < UNCERTAIN) == (good == span)
        assert maximum.cell == max(good + kept, default=None)
        assert (percent.cell or 0) == pytest.approx(100 * len(good) / len(span))
        assert count.cell == len(kept) or not good
