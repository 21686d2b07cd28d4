"""The budget's clocks are replaced, so that no test depends on the machine's speed."""

import asyncio
import threading

import pytest

from bridge.model import budget as module
from bridge.model.budget import FREE_STARTS, POLLING_LOSS, SLICE, Budget, Haste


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
            self.now += seconds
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


@pytest.mark.parametrize(
    ("exchange", "share"),
    [(None, 1), (SLICE / 5, POLLING_LOSS), (4 * SLICE, 4 * POLLING_LOSS), (0.02, 1)],
)
async def test_long_work_rests_as_far_as_the_quickest_late_poll_needs(clock, exchange, share):
    budget = Budget()
    for _ in range(200):
        await budget.turn("a")
        if exchange:
            budget.poll_is_behind(6 * exchange, 6)
            budget.poll_is_behind(0.05, 1)
        clock.work(SLICE)
    assert 200 * SLICE / clock.now == pytest.approx(share, rel=0.02)


async def test_rests_end_when_polls_have_caught_up(clock):
    budget = Budget()
    budget.poll_is_behind(SLICE, 1)
    clock.work(0.1)
    async for _ in budget.pace("a").over(range(10)):
        clock.work(2 * SLICE)
    assert clock.rests == []


async def test_calls_run_at_once_until_they_add_up_to_a_slice(clock, caplog):
    budget = Budget()
    done = []
    budget.call("a", lambda: 1 / 0)
    for number in range(5):
        budget.call("a", lambda number=number: done.append(number) or clock.work(0.4 * SLICE))
    assert done == [0, 1, 2]
    for _ in range(2):
        await budget.turn("b")
    assert done == [0, 1, 2, 3, 4]
    assert "ZeroDivisionError" in caplog.text


async def test_a_flood_of_short_requests_uses_up_only_its_own_free_starts(clock):
    budget = Budget()
    assert sum(budget.starts_free("greedy") for _ in range(100)) == FREE_STARTS
    assert budget.starts_free("modest")
    clock.work(0.2)
    assert budget.starts_free("greedy")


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
        budget.poll_is_behind(0.001, 1)
        order.append(client)

    async def read(client):
        await budget.pace(client).in_thread(lambda job: asyncio.to_thread(job, client), piece)

    await asyncio.gather(*(read("greedy") for _ in range(5)), read("modest"))
    assert order[:2] == ["greedy", "modest"]
    assert sum(clock.rests) >= 5 * (0.002 / POLLING_LOSS - 0.002) - 1e-9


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
    budget.poll_is_behind(SLICE, 1)
    waiting = asyncio.create_task(budget.turn("a"))
    for _ in range(20):
        await asyncio.sleep(0)
    async for _ in Haste(budget, "a").over(range(100)):
        clock.work(2 * SLICE)
    assert not waiting.done()
    waiting.cancel()


async def test_endless_calls_leave_a_clients_requests_three_quarters_of_its_time(clock):
    budget = Budget()
    calls = []

    def publish():
        clock.work(4 * SLICE)
        calls.append(None)
        if len(calls) < 100:
            budget.call("a", publish)

    budget.call("a", publish)
    for _ in range(120):
        await budget.turn("a")
        clock.work(SLICE)
    assert len(calls) in (10, 11)
    calls += [None] * 100
    await budget.turn("a")
