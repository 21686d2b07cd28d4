"""A session's requests that have been read, and are not answered yet."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from bridge.opcua import limits
from bridge.opcua.wire.request import ServiceRequest


class Lineup:
    """Each has a task, so that the connection is read on while they wait for the budget.

    A write or a Publish request therefore never waits behind them, unless the lineup is full.
    """

    def __init__(self) -> None:
        self.order = asyncio.Lock()
        """Those that take it run one after the other, in the order of their arrival."""
        self.tasks: dict[asyncio.Task[None], ServiceRequest] = {}
        self._bytes = 0

    async def add(
        self, request: ServiceRequest, size: int, work: Coroutine[Any, Any, None]
    ) -> None:
        """Returns once there is room for another."""

        def leave(task: asyncio.Task[None]) -> None:
            del self.tasks[task]
            self._bytes -= size

        task = asyncio.create_task(work, name="opcua request")
        task.add_done_callback(leave)
        self.tasks[task] = request
        self._bytes += size
        while len(self.tasks) >= limits.LINEUP or self._bytes > limits.LINEUP_BYTES:
            await asyncio.wait(self.tasks, return_when=asyncio.FIRST_COMPLETED)
