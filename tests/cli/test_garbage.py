import gc

import pytest

from bridge.cli.process import garbage


@pytest.mark.parametrize(("pause", "wait"), [(0.001, 0), (0.01, 100), (1, 600)])
def test_a_long_full_collection_puts_off_the_next(monkeypatch, pause, wait):
    usual = gc.get_threshold()
    now = 0
    readings = [pause, 0]
    blocks = 1000
    monkeypatch.setattr(garbage, "getallocatedblocks", lambda: blocks)
    monkeypatch.setattr(garbage, "monotonic", lambda: now)
    monkeypatch.setattr(garbage, "thread_time", lambda: readings.pop() if readings else 0)
    with garbage.Collections() as collections:
        gc.collect()
        assert (gc.get_threshold() == usual) == (not wait)
        if wait:
            now = wait - 1
            collections.adjust(devices=1)
            assert gc.get_threshold()[:2] == usual[:2]
            assert gc.get_threshold()[2] > 10**6
        now = wait
        if pause == 1:
            blocks = 1199
            collections.adjust(devices=1)
            assert gc.get_threshold()[2] > 10**6
            blocks = 1200
        collections.adjust(devices=1)
        assert gc.get_threshold() == usual


@pytest.mark.parametrize(("devices", "room"), [(5, 700), (100, 2000), (1000, 10_000)])
def test_young_collections_leave_room_for_the_polls_and_stay_short(devices, room):
    usual = gc.get_threshold()
    with garbage.Collections() as collections:
        collections.adjust(devices)
        young, middle, _ = gc.get_threshold()
        assert young == max(room, usual[0])
        assert young * middle <= usual[0] * usual[1]
    assert gc.get_threshold() == usual


@pytest.mark.parametrize(
    ("reloads", "due_at"), [([1000], 1200), ([1500], 1800), ([1500, 1900], 2000)]
)
def test_reloads_put_off_a_full_collection_but_not_for_ever(monkeypatch, reloads, due_at):
    def is_allowed():
        collections.adjust(devices=1)
        return gc.get_threshold()[2] < 10**6

    blocks = 1000
    monkeypatch.setattr(garbage, "getallocatedblocks", lambda: blocks)
    with garbage.Collections() as collections:
        for grown in reloads:
            with collections.reloading():
                blocks = grown
                assert not is_allowed()
        blocks = due_at - 1
        assert not is_allowed()
        blocks = due_at
        assert is_allowed()
