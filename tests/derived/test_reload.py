"""An edit is prepared beside the running tags, and takes effect in one step."""

import asyncio

import pytest

from bridge.model.sample import Quality
from tests.derived.desk import Desk, virtual

BEFORE = """
t:
  scaled: {value: 2 * s.a, unit: m}
  mean: {value: s.a, average: 10s}
  high: {limit: s.a, above: 5}
  dropped: {value: s.a}
"""
AFTER = """
t:
  scaled: {value: 2000 * s.a, unit: mm}
  mean: {value: s.a, average: 10s}
  high: {limit: s.a, above: 6}
  added: {value: t.scaled + 1}
"""


@virtual
async def test_the_old_formulas_hold_until_the_switch_and_nothing_of_that_time_is_lost(monkeypatch):
    monkeypatch.setattr("bridge.model.budget.SLICE", -1)  # so that it pauses wherever it can
    desk = Desk(BEFORE)
    await desk.repeat(1, a=1.0)
    dropped = desk.tag("t.dropped")
    preparing = asyncio.create_task(desk.engine.prepare(desk.plan(AFTER), desk.store.devices, ()))
    passes = 0
    while not preparing.done():
        passes += 1
        await desk.hold(0, a=float(passes))
        assert (desk["t.scaled"], desk.tag("t.scaled").spec.unit.symbol) == (2 * passes, "m")
        assert desk.alarm("t.high").kind.threshold.value == 5
    assert passes > 4
    await desk.repeat(1, a=7.0)
    occurrence = desk.alarm("t.high").occurrence
    desk.engine.switch(preparing.result())
    assert (desk["t.scaled"], desk.tag("t.scaled").spec.unit.symbol) == (14000, "mm")
    assert desk["t.added"] == 14001
    assert desk["t.mean"] == pytest.approx(4, abs=0.01)
    assert desk.alarm("t.high").active
    assert desk.alarm("t.high").occurrence == occurrence
    assert dropped.sample.quality is Quality.NO_COMMUNICATION


@pytest.mark.parametrize("text", [BEFORE, AFTER])
@virtual
async def test_what_a_reload_changes_has_the_time_of_the_reload(text):
    desk = Desk(BEFORE)
    await desk.hold(2, a=1.0)
    await desk.hold(3.2, a=2.0)
    before = {name: desk.tag(f"t.{name}").sample for name in ("scaled", "mean", "high")}
    polled = desk.tag("s.a").sample.time
    desk.load(text)
    for name, old in before.items():
        new = desk.tag(f"t.{name}").sample
        assert new.time - polled == pytest.approx(0 if new.value == old.value else 3.2, abs=0.01)
    assert desk["t.mean"] != before["mean"].value
