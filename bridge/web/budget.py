"""Keeps the web server to a small share of the event loop, which also carries the PLCs' data."""

import asyncio
from collections.abc import Callable
from time import monotonic, perf_counter
from typing import TypeVar

T = TypeVar("T")

SHARE = 0.1
_LONGEST_REST = 1.0
"""A piece can seem long just because the machine was busy, and pages must not starve for that."""


class Budget:
    """Runs pieces of work in turn, and rests after each in proportion to what it took."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._rest_until = 0.0

    async def run(self, work: Callable[[], T]) -> T:
        async with self._turn:
            await asyncio.sleep(max(self._rest_until - monotonic(), 0))
            began = perf_counter()
            try:
                return work()
            finally:
                rest = (perf_counter() - began) * (1 / SHARE - 1)
                self._rest_until = monotonic() + min(rest, _LONGEST_REST)
