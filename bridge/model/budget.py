"""Shares the event loop's spare time among long work, so that polls and PLCs come first.

Invariants:

- Long work runs in turns, one at a time, and the loop makes a few passes between two turns. So a
  sensor's reply or a PLC's request waits for one turn at most, however much work there is.
- Turns go round the clients, and each client's own go in order. More requests or connections
  therefore get a client no more time.
- A poll that has time to spare loses nothing by a short wait, so long work may use all idle time.
  A turn that kept a poll waiting which had none is followed by a rest for all long work.
- A turn lasts until its task next awaits, and so needs no release. Work that waits for a disk or a
  socket, fails or is cancelled holds up nobody.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable
from contextlib import asynccontextmanager
from time import perf_counter, thread_time
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

SLICE = 0.0005
"""Seconds of work in one turn."""
SHARE_WHEN_BEHIND = 0.06
"""Of the time, for all long work together, while it delays polls that have no time to spare."""
SHARE_UNSLICED = 0.1
"""Of the time, for a client whose work cannot be cut into slices."""

_OVERRUN = 10 * SLICE
# A reply takes the loop this many passes from its port to its tags and the next request.
_PASSES_BETWEEN_TURNS = 4
# One long turn must stop neither the other clients for long, nor its own for good.
_LONGEST_COMMON_REST = 0.05
_LONGEST_OWN_REST = 1.0


def _rest_after(cost: float, share: float, longest: float) -> float:
    return min(cost * (1 / share - 1), longest)


class Budget:
    """A client is any key that stands for whoever asked. Costs are CPU time, so that a busy
    machine makes no turn seem long."""

    def __init__(self) -> None:
        self._waiting: dict[Hashable, deque[asyncio.Future[None]]] = {}
        """By client, the next to be served first."""
        self._resting: set[Hashable] = set()
        self._granting = False
        """A call of `_grant` is on its way."""
        self._began: float | None = None
        self._late_polls = 0
        self._rest_owed = 0.0
        self._thread = asyncio.Lock()
        self._thread_queues: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    def poll_is_behind(self) -> None:
        """Tell of a poll that has ended when the next was already due."""
        self._late_polls += 1

    def pace(self, client: Hashable) -> "Pace":
        return Pace(self, client)

    async def turn(self, client: Hashable) -> None:
        """Wait until it is the client's turn. Then work for a SLICE at most before awaiting."""
        granted = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(client, deque()).append(granted)
        self._wake()
        await granted
        self._began = thread_time()

    async def run(self, client: Hashable, work: Callable[[], T]) -> T:
        """For work that cannot be cut into slices. Its client rests after it, whatever polls do."""
        await self.turn(client)
        began = thread_time()
        try:
            return work()
        finally:
            self._rest(client, thread_time() - began)

    async def in_thread(
        self,
        client: Hashable,
        submit: Callable[[Callable[..., T]], Awaitable[T]],
        work: Callable[..., T],
    ) -> T:
        """For work that `submit` hands to a thread, such as `asyncio.to_thread`.

        A thread that runs Python holds the interpreter's lock, and so stops the loop as surely as
        work on the loop does. Keep each piece to a few slices. One piece runs at a time.
        """
        cost = 0.0

        def timed(*arguments: Any) -> T:
            nonlocal cost
            began = thread_time()
            try:
                return work(*arguments)
            finally:
                cost = thread_time() - began

        async with self._thread_for(client):
            await self.turn(client)
            late_polls = self._late_polls
            try:
                result = await submit(timed)
                for _ in range(_PASSES_BETWEEN_TURNS):  # a poll that it held up ends only now
                    await asyncio.sleep(0)
                return result
            finally:
                self._charge(cost, late_polls)

    @asynccontextmanager
    async def _thread_for(self, client: Hashable) -> AsyncIterator[None]:
        """Only one piece of each client queues for the thread, so that clients alternate."""
        own = self._thread_queues.setdefault(client, asyncio.Lock())
        async with own, self._thread:
            yield

    def _wake(self) -> None:
        if not self._granting:
            self._granting = True
            _after_passes(_PASSES_BETWEEN_TURNS, self._grant)

    def _grant(self) -> None:
        loop = asyncio.get_running_loop()
        if self._rest_owed:
            loop.call_later(self._rest_owed, self._grant)
            self._rest_owed = 0.0
        elif found := self._next_waiting():
            client, granted = found
            granted.set_result(None)
            # Queued right behind the task that wakes, so that only its step is measured.
            loop.call_soon(self._end_turn, client, self._late_polls)
        else:
            self._granting = False

    def _next_waiting(self) -> tuple[Hashable, asyncio.Future[None]] | None:
        for client in [one for one in self._waiting if one not in self._resting]:
            queue = self._waiting.pop(client)
            while queue and queue[0].cancelled():
                queue.popleft()
            if queue:
                granted = queue.popleft()
                if queue:
                    self._waiting[client] = queue
                return client, granted
        return None

    def _end_turn(self, client: Hashable, late_polls: int) -> None:
        cost = 0.0 if self._began is None else thread_time() - self._began
        self._began = None
        if cost > _OVERRUN:
            self._rest(client, cost)

        def go_on() -> None:
            self._charge(cost, late_polls)
            self._grant()

        _after_passes(_PASSES_BETWEEN_TURNS, go_on)

    def _charge(self, cost: float, late_polls_before: int) -> None:
        if self._late_polls != late_polls_before:
            self._rest_owed += _rest_after(cost, SHARE_WHEN_BEHIND, _LONGEST_COMMON_REST)

    def _rest(self, client: Hashable, cost: float) -> None:
        def resume() -> None:
            self._resting.discard(client)
            self._wake()

        if client not in self._resting:
            self._resting.add(client)
            rest = _rest_after(cost, SHARE_UNSLICED, _LONGEST_OWN_REST)
            asyncio.get_running_loop().call_later(rest, resume)


def _after_passes(passes: int, callback: Callable[[], None]) -> None:
    if passes:
        asyncio.get_running_loop().call_soon(_after_passes, passes - 1, callback)
    else:
        callback()


class Pace:
    """One piece of work that may prove long, such as a request.

    Its first slice needs no turn, so short work never waits behind long work.
    """

    __slots__ = ("_budget", "_client", "_until")

    def __init__(self, budget: Budget, client: Hashable) -> None:
        self._budget = budget
        self._client = client
        self._until = perf_counter() + SLICE

    @property
    def spent(self) -> bool:
        """Whether the slice is over, and the work must take a `turn` before it goes on."""
        return perf_counter() > self._until

    async def turn(self) -> None:
        await self._budget.turn(self._client)
        self._until = perf_counter() + SLICE

    async def over(self, things: Iterable[T]) -> AsyncIterator[T]:
        """Iterates, and takes a turn whenever the slice is spent. Anything may change meanwhile."""
        for thing in things:
            if perf_counter() > self._until:
                await self.turn()
            yield thing

    async def in_thread(
        self, submit: Callable[[Callable[..., T]], Awaitable[T]], work: Callable[..., T]
    ) -> T:
        """See `Budget.in_thread`."""
        return await self._budget.in_thread(self._client, submit, work)


class Haste(Pace):
    """For work that has a deadline, such as a write: it runs in slices, but waits for no turn."""

    __slots__ = ()

    async def turn(self) -> None:
        await asyncio.sleep(0)
        self._until = perf_counter() + SLICE
