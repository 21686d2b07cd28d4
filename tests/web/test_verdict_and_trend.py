import math

import pytest

from bridge.model.sample import Quality, Sample
from bridge.model.status import Health, Link
from bridge.model.store import TagStore
from bridge.web.trend import POINTS, Trends, measurements
from bridge.web.verdict import verdict_of
from tests.web.site import add, publish

NORMAL = (Link.UP, Health.NORMAL, "")


@pytest.fixture
def store():
    return TagStore()


@pytest.fixture
def silo(store):
    return add(store, "silo", "isys6030", distance=1.0)


@pytest.mark.parametrize(
    ("status", "distance", "expected"),
    [
        (NORMAL, 2.0, ("good", "good", "")),
        (NORMAL, Quality.WAITING, ("idle", "waiting", "not read yet")),
        ((Link.STARTING, Health.FAILURE, "soon"), Quality.WAITING, ("idle", "starting", "soon")),
        (
            (Link.DOWN, Health.FAILURE, "no\nport"),
            Quality.NO_COMMUNICATION,
            ("bad", "no communication", r"no\nport"),
        ),
        (
            NORMAL,
            Quality.NO_READING,
            ("bad", "no reading", f"{Quality.NO_READING.meaning} (affects distance)"),
        ),
        (
            (Link.UP, Health.CHECK_FUNCTION, "distance: stopped"),
            Quality.OUT_OF_SERVICE,
            ("bad", "out of service", "stopped (affects distance)"),
        ),
        ((Link.UP, Health.OFF_SPEC, "hot"), 2.0, ("warn", "out of specification", "hot")),
        ((Link.UP, Health.FAILURE, "broken"), 2.0, ("bad", "failure", "broken")),
    ],
)
def test_verdicts(silo, status, distance, expected):
    silo.set_status(*status)
    publish(silo, distance=distance)
    assert verdict_of(silo, measurements(silo))[:3] == expected


def test_since_follows_the_values_when_the_health_stays_normal(silo):
    start = silo.status.since
    for later, value, quality in ((5, None, Quality.NO_READING), (9, 1.0, Quality.GOOD)):
        publish(silo, distance=Sample(value, quality, start + later))
        publish(silo, distance=Sample(value, quality, start + later + 1))
        assert verdict_of(silo, measurements(silo)).since == start + later


def test_a_trend_has_gaps_even_where_it_was_bad_only_between_two_points(store, silo):
    trends = Trends(store)
    seconds = [
        [1.0],
        [Quality.NO_READING],
        [2.0],
        [Sample(None, Quality.NO_READING, 1), Sample(3.0, Quality.GOOD, 2)],
        [Sample(4.0, Quality.UNCERTAIN, 3)],
        [Quality.WAITING],
    ]
    for samples in seconds:
        for sample in samples:
            publish(silo, distance=sample)
        trends.tick()
    series = trends.of(silo)[silo.tags["distance"]].short
    assert series.marks == b"131320"
    assert [None if math.isnan(v) else v for v in series.values] == [1, None, 2, 3, 4, None]


def test_the_long_trend_keeps_a_second_of_trouble_and_both_are_bounded(store, silo):
    trends = Trends(store)
    for second in range(POINTS + 60):
        publish(silo, distance=Quality.NO_READING if second == 70 else 1.0)
        trends.tick()
    trend = trends.of(silo)[silo.tags["distance"]]
    assert trend.long.marks == b"131111"
    assert len(trend.short.values) == len(trend.short.marks) == POINTS
    trends.tick(missed=179)
    assert trend.long.marks == b"131111001"
    assert trend.short.marks.endswith(b"1" + b"0" * 179 + b"1")
    trends.tick(missed=10**9)
    assert len(trend.long.values) == len(trend.short.values) == POINTS


def test_a_device_that_returns_at_a_reload_starts_a_new_trend(store, silo):
    trends = Trends(store)
    trends.tick()
    again = add(store, "silo", "isys6030", distance=5.0)
    trends.tick()
    assert list(trends.of(again)[again.tags["distance"]].short.values) == [5.0]
    assert list(trends._devices) == [again]


def test_devices_may_come_and_go_in_the_middle_of_a_tick(store, silo):
    add(store, "gone", "isys6030", distance=1.0)
    last = add(store, "last", "isys6030", distance=2.0)
    trends = Trends(store)
    trends.tick()
    ticking = trends._ticking(missed=0)
    next(ticking)
    del store.devices["gone"]
    add(store, "new", "isys6030", distance=3.0)
    list(ticking)
    assert list(trends.of(last)[last.tags["distance"]].short.values) == [2.0, 2.0]
    assert list(trends._devices) == [silo, last]
