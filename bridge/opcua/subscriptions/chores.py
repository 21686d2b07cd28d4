"""The work that one session's subscriptions cause by themselves, such as sampling."""

from collections import deque
from collections.abc import Hashable, Iterator
from time import perf_counter

from bridge.model.budget import SLICE, Budget


class Chores:
    """A chore is a generator that yields after each small step. Anything may change at a yield.

    All of a session's chores wait for the budget as one, so that its requests and its Publish
    responses get their turns however many chores there are.
    """

    def __init__(self, budget: Budget, client: Hashable) -> None:
        self._budget = budget
        self._client = client
        self._queue: deque[Iterator[None]] = deque()
        self._asked = False

    def add(self, chore: Iterator[None]) -> None:
        self._queue.append(chore)
        self._ask()

    def _ask(self) -> None:
        if self._queue and not self._asked:
            self._asked = True
            self._budget.call(self._client, self._work)

    def _work(self) -> None:
        until = perf_counter() + SLICE
        try:
            while self._queue:
                chore = self._queue.popleft()
                for _ in chore:
                    if perf_counter() > until:
                        self._queue.append(chore)  # a long one starves no short one
                        return
        finally:
            self._asked = False
            self._ask()
