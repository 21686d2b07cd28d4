"""The budget's clocks are replaced, so that no test depends on the machine's speed."""

import asyncio
import threading

import pytest

from bridge.model import budget as module
from bridge.model.budget import SHARE_WHEN_BEHIND, SLICE, Budget, Haste


class Clock:
    """Time passes only in `work`. Rests are noted, and last only while they are `held`."""

    def __init__(self):
        self.now = 0.0
        self.rests = []
        self.held = None

    def work(self, seconds):
        self.now += seconds

    def call_later(self, seconds, callback):
        self.rests.append(seconds)
        if self.held is None:
            asyncio.get_running_loop().call_soon(callback)
        else:
            self.held.append(callback)


@pytest.fixture
async def clock(monkeypatch):
    clock = Clock()
    with monkeypatch.context() as patch:
        patch.setattr(module, "perf_counter", lambda: clock.now)
        patch.setattr(module, "thread_time", lambda: clock.now)
        patch.setattr(asyncio.get_running_loop(), "call_later", clock.call_later)
        yield clock


async def test_short_work_takes_no_turn(clock):
    steps = Budget().pace("a").over(range(3))
    for expected in range(3):
        with pytest.raises(StopIteration, match=str(expected)):
            anext(steps).send(None)
    await steps.aclose()


async def test_a_client_with_many_requests_gets_no_more_turns(clock):
    budget = Budget()
    order = []

    async def request(client):
        for _ in range(5):
            await budget.turn(client)
            order.append(client)

    await asyncio.gather(*(request("greedy") for _ in range(20)), request("modest"))
    assert order[:10] == ["greedy", "modest"] * 5


async def test_the_loop_makes_passes_between_any_two_turns(clock):
    budget = Budget()
    events = []

    async def request(client):
        async for _ in budget.pace(client).over(range(4)):
            clock.work(2 * SLICE)
            events.append("w")

    work = asyncio.gather(*map(request, range(3)))
    while not work.done():
        events.append(".")
        await asyncio.sleep(0)
    gaps = "".join(events).split("w")[3:-1]
    assert len(gaps) == 9
    assert min(map(len, gaps)) >= 4


@pytest.mark.parametrize("behind", [False, True])
async def test_long_work_rests_only_when_it_has_delayed_a_late_poll(clock, behind):
    budget = Budget()
    await budget.turn("a")
    clock.work(SLICE)
    if behind:
        asyncio.get_running_loop().call_soon(budget.poll_is_behind)
    await budget.turn("b")
    assert clock.rests == ([pytest.approx(SLICE / SHARE_WHEN_BEHIND - SLICE)] if behind else [])


async def test_work_is_followed_by_nine_times_its_rest(clock):
    clock.held = []
    budget = Budget()
    assert await budget.run("web", lambda: clock.work(0.01) or 7) == 7
    second = asyncio.create_task(budget.run("web", lambda: 7))
    for _ in range(5):
        await budget.turn("other")
    assert clock.rests == [pytest.approx(0.09)]
    assert not second.done()
    clock.held.pop()()
    assert await second == 7


async def test_work_in_a_thread_is_charged_and_alternates_between_clients(clock):
    budget = Budget()
    order = []

    def piece(client):
        assert threading.current_thread() is not threading.main_thread()
        clock.work(0.002)
        budget.poll_is_behind()
        order.append(client)

    async def read(client):
        await budget.pace(client).in_thread(lambda job: asyncio.to_thread(job, client), piece)

    await asyncio.gather(*(read("greedy") for _ in range(5)), read("modest"))
    assert order[:2] == ["greedy", "modest"]
    assert sum(clock.rests) >= 5 * (0.002 / SHARE_WHEN_BEHIND - 0.002) - 1e-9


async def test_work_that_hangs_fails_or_is_cancelled_holds_up_nobody(clock):
    budget = Budget()
    hung = asyncio.create_task(budget.in_thread("a", lambda _: asyncio.Future(), print))
    cancelled = asyncio.create_task(budget.turn("b"))
    await asyncio.sleep(0)
    cancelled.cancel()
    with pytest.raises(ZeroDivisionError):
        await budget.run("c", lambda: 1 / 0)
    assert await budget.run("b", lambda: 7) == 7
    hung.cancel()
    await asyncio.wait([hung])


async def test_work_in_haste_goes_on_while_all_other_work_rests(clock):
    clock.held = []
    budget = Budget()
    await budget.turn("a")
    clock.work(SLICE)
    budget.poll_is_behind()
    waiting = asyncio.create_task(budget.turn("a"))
    async for _ in Haste(budget, "a").over(range(100)):
        clock.work(2 * SLICE)
    assert not waiting.done()
    waiting.cancel()
