"""A future that can resume its task at once."""

import asyncio
from collections.abc import Callable
from contextvars import Context
from typing import Any


class PromptFuture(asyncio.Future[None]):
    """For one task to await.

    An ordinary future resumes its task on the loop's next pass, so a client whose request came in
    the same pass as a sensor's reply would still get the older value. In the benchmark `delay`, a
    value takes about 270 µs to its register with this, and 290 µs without; the rounds overlap.
    """

    __slots__ = ("_waiter",)

    _waiter: tuple[Callable[[Any], object], Context] | None
    """Unset until it is awaited, since an `__init__` would cost every exchange a call."""

    def add_done_callback(
        self, callback: Callable[[Any], object], /, *, context: Context | None = None
    ) -> None:
        super().add_done_callback(callback, context=context)
        self._waiter = None if context is None else (callback, context)

    def finish(self) -> None:
        """Run the task that awaits this, up to its next wait. Inside a task it has to queue."""
        waiter = getattr(self, "_waiter", None)
        self._waiter = None
        if waiter is None or asyncio.current_task(self.get_loop()):
            self.set_result(None)
            return
        resume, context = waiter
        self.remove_done_callback(resume)
        self.set_result(None)
        context.run(resume, self)
