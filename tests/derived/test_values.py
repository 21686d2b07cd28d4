"""Expressions, tables and windows: their values, qualities and times."""

import asyncio
from itertools import accumulate
from statistics import median_low

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bridge.derived.ranking import Ranking
from bridge.derived.windows import MOST_STRETCHES, Average, Median
from bridge.model.sample import Quality, Sample
from bridge.model.status import Health, Link
from tests.derived.desk import Desk, virtual

UNCERTAIN = Quality.UNCERTAIN
GONE = Quality.NO_COMMUNICATION
NO_READING = Quality.NO_READING
FALLBACK = "s.a if good(s.a) else s.b"
TANK = """
t:
  volume: {value: t.level, table: [[0, 0], [2, 8], [12, 108]]}
  level: {value: "12.5 - s.a"}
"""


@virtual
@pytest.mark.parametrize(
    ("distance", "level", "volume", "cause"),
    [
        (12.5, 0, 0, ""),
        (11.5, 1, 4, ""),
        (10.5, 2, 8, ""),
        (5.5, 7, 58, ""),
        (0.5, 12, 108, ""),
        (0.25, 12.25, NO_READING, "t.volume: outside its table, which goes from 0 to 12"),
        (13.0, -0.5, NO_READING, "t.volume: outside its table, which goes from 0 to 12"),
        ((5.5, UNCERTAIN), (7, UNCERTAIN), (58, UNCERTAIN), "s.a: uncertain"),
        (GONE, GONE, GONE, "s.a: no communication"),
    ],
)
async def test_a_distance_becomes_a_level_and_a_volume(distance, level, volume, cause):
    desk = Desk(TANK)
    assert desk["t.volume"] is Quality.WAITING
    desk.poll(a=distance)
    assert (desk["t.level"], desk["t.volume"]) == (level, volume)
    assert desk.tag("t.volume").cause == cause


@virtual
@pytest.mark.parametrize(
    ("formula", "values", "result", "cause"),
    [
        ("s.a + s.b", {"a": NO_READING, "b": GONE}, GONE, "s.b: no communication"),
        ("s.a + s.b", {"a": (1, UNCERTAIN), "b": NO_READING}, NO_READING, "s.b: no reading"),
        ("s.a if s.flag else s.b", {"a": 1, "b": GONE, "flag": True}, 1, ""),
        ("s.a if s.flag else s.b", {"a": 1, "b": 1, "flag": GONE}, GONE, "s.flag: no comm"),
        ("s.a / s.b", {"a": 1, "b": 0}, NO_READING, "t.x: division by zero"),
        ("s.a ** s.b ** s.b", {"a": 9, "b": 9}, NO_READING, "t.x: the result is not a finite"),
        ("s.list[1]", {"list": (1.0,)}, NO_READING, "t.x: s.list has no element 1"),
        ("min(s.list, 12.5)", {"list": ()}, NO_READING, "t.x: min was given an empty array"),
        ("sum(s.list)", {"list": ()}, NO_READING, "t.x: sum was given an empty array"),
        ("max(s.list) if len(s.list) > 0 else 7", {"list": ()}, 7, ""),
        (FALLBACK, {"a": 1, "b": GONE}, 1, ""),
        (FALLBACK, {"a": NO_READING, "b": 2}, 2, ""),
        (FALLBACK, {"a": (1, UNCERTAIN), "b": 2}, 2, ""),
        (FALLBACK, {"a": NO_READING, "b": GONE}, GONE, "s.b: no communication"),
        (FALLBACK, {"b": 2}, Quality.WAITING, "s.a: waiting"),
        ("s.a > 1 and not s.flag", {"a": 2, "flag": False}, True, ""),
        ("'full' if s.flag else 'empty'", {"flag": True}, "full", ""),
        ("2 * pi > 6", {}, True, ""),
    ],
)
async def test_a_result_is_as_bad_as_the_worst_input_that_it_used(formula, values, result, cause):
    desk = Desk(f't: {{x: {{value: "{formula}"}}}}')
    desk.poll(**values)
    assert desk["t.x"] == result
    assert desk.tag("t.x").cause.startswith(cause)
    assert bool(desk.tag("t.x").cause) == bool(cause)


@virtual
@pytest.mark.parametrize(
    ("start", "distance", "volume"), [(1.2, 11.3, 0), (0.3, 12.2, 0), (1.2, 11.30001, NO_READING)]
)
async def test_a_rounding_error_does_not_leave_a_table(start, distance, volume):
    table = f"[[{start}, 0], [10.8, 90]]"
    desk = Desk(f"t: {{x: {{value: 12.5 - s.a, table: {table}}}}}")
    desk.poll(a=distance)
    assert desk["t.x"] == volume
    desk.poll(a=1.7 - 1e-14)
    assert desk["t.x"] == 90


@virtual
@pytest.mark.parametrize("condition", ["s.connected", "s.health == normal", "good(s.a)"])
@pytest.mark.parametrize(
    ("value", "status", "first"),
    [(7500, (Link.UP, Health.NORMAL), 7500), (GONE, (Link.DOWN, Health.FAILURE), 0)],
)
async def test_a_devices_state_waits_for_its_first_answer(condition, value, status, first):
    desk = Desk(f"t: {{x: {{value: s.a if {condition} else 0, average: 10s}}}}")
    await asyncio.sleep(1)
    assert desk["t.x"] is Quality.WAITING
    desk.store.device("s").set_status(*status)
    desk.poll(a=value)
    assert desk["t.x"] == first


@virtual
async def test_a_result_has_the_time_of_its_newest_input():
    desk = Desk('t: {x: {value: "s.a + `silo-1`.a"}}')
    await desk.hold(3, a=1)
    desk.poll("silo-1", a=2)
    assert desk.tag("t.x").sample == (3, Quality.GOOD, desk.tag("silo-1.a").sample.time)


@virtual
async def test_no_result_mixes_two_polls_however_it_is_reached():
    desk = Desk('t: {zero: {value: "u.twice - s.a - s.b"}}\nu: {twice: {value: "2 * s.a"}}')
    seen = desk.changes("t.zero")
    for number in range(5):
        desk.poll(a=number, b=number)
    assert seen == [0]


@virtual
async def test_results_follow_although_nobody_asks():
    desk = Desk(TANK)
    desk.tag("s.a").publish(Sample(2.5, Quality.GOOD, 1))
    await asyncio.sleep(0)
    assert desk["t.level"] == 10


@virtual
async def test_a_stop_leaves_no_value_and_no_watcher():
    desk = Desk(TANK)
    desk.poll(a=2)
    desk.engine.stop()
    assert desk["t.level"] is desk["t.volume"] is GONE
    assert not desk.tag("s.a").sampled.watchers


WINDOWS = "t: {mean: {value: s.a, average: 10s}, middle: {value: s.a, median: 10s}}"


@virtual
async def test_a_value_counts_for_as_long_as_it_held():
    desk = Desk(WINDOWS)
    await desk.hold(8, a=1)
    for _ in range(200):
        await desk.hold(0.01, a=101)
    assert desk["t.mean"] == pytest.approx(21, abs=0.3)
    assert desk["t.middle"] == 1
    await asyncio.sleep(9)
    assert desk["t.mean"] == desk["t.middle"] == 101
    assert desk.tag("t.mean").spec.unit.symbol == "m"


@virtual
async def test_a_window_never_bridges_a_bad_stretch():
    desk = Desk(WINDOWS)
    await desk.hold(5, a=100)
    desk.poll(a=NO_READING)
    assert desk["t.mean"] is desk["t.middle"] is NO_READING
    await desk.hold(1, a=2)
    assert desk["t.mean"] == desk["t.middle"] == 2


@virtual
async def test_a_window_is_uncertain_while_it_holds_an_uncertain_value():
    desk = Desk(WINDOWS)
    await desk.hold(1, a=(2, UNCERTAIN))
    await desk.hold(9.4, a=2)
    assert desk["t.mean"] == (2, UNCERTAIN)
    await asyncio.sleep(1.2)
    assert desk["t.mean"] == 2


@virtual
async def test_one_look_holds_only_the_present_value():
    desk = Desk(WINDOWS, one_look=True)
    await desk.hold(1, a=0)
    desk.poll(a=7500)
    assert desk["t.mean"] == desk["t.middle"] == 7500


@virtual
async def test_a_windows_time_moves_without_a_sample_only_if_its_value_does():
    desk = Desk(WINDOWS)
    await desk.hold(9, a=1)
    await desk.hold(3, a=2)
    sampled = desk.tag("s.a").sample.time
    assert desk.tag("t.middle").sample == (1, Quality.GOOD, sampled)
    assert desk.tag("t.mean").sample.time == pytest.approx(sampled + 3, abs=0.6)


def _plain_window(history, now, span):
    """Each value with the time for which it held within the span."""
    ends = [start for start, _ in history[1:]] + [now]
    lengths = [end - max(start, now - span) for (start, _), end in zip(history, ends, strict=True)]
    return [(value, n) for (_, value), n in zip(history, lengths, strict=True) if n > 0]


@given(st.lists(st.tuples(st.integers(1, 200), st.integers(-5, 5)), min_size=2, max_size=60))
def test_windows_agree_with_their_definitions(steps):
    average = Average(4)
    median = Median(4)
    history = []
    for now, (_, value) in zip(accumulate(gap / 32 for gap, _ in steps), steps, strict=True):
        history.append((now, value))
        held = sorted(_plain_window(history, now, 4)) or [(value, 1)]
        total = sum(length for _, length in held)
        mean = sum(one * length for one, length in held) / total
        sums = accumulate(length for _, length in held)
        middle = next(one for (one, _), upto in zip(held, sums, strict=True) if upto >= total / 2)
        assert average.take(value, False, now) == pytest.approx(mean, abs=1e-9)
        assert median.take(value, False, now) == middle


@given(st.lists(st.tuples(st.sampled_from([-1e300, -0.0, 0.0, 1, 2.5]), st.integers(0, 9))))
def test_a_ranking_finds_the_middle_as_values_come_and_go(pairs):
    ranking = Ranking()
    for end, (value, weight) in enumerate(pairs, start=1):
        ranking.add(value, weight)
        if end > 4:
            ranking.add(pairs[end - 5][0], -pairs[end - 5][1])
        spread = [one for one, times in pairs[max(end - 4, 0) : end] for _ in range(times)]
        assert ranking.middle(99) == median_low(spread or [99])


@given(st.sampled_from([3600, 86400]), st.lists(st.integers(0, 1000), min_size=2, max_size=80))
@example(3600, [1000, 5, 6, 5, 6])
def test_a_long_median_is_exact_while_it_is_young(span, values):
    median = Median(span)
    for count, value in enumerate(values):
        assert median.take(value, False, count / 8) == median_low(values[:count] or [value])


def test_a_fast_input_fills_no_memory_and_a_spike_leaves_nothing_behind():
    average = Average(10)
    median = Median(10)
    for step in range(30_000):
        value = 1e18 if step == 100 else step % 3
        results = [window.take(value, False, step / 1000) for window in (average, median)]
    assert results == [pytest.approx(1, abs=0.001), 1]
    assert len(average._newer) + len(average._older) <= MOST_STRETCHES
    assert len(median._stretches) <= MOST_STRETCHES + 1
