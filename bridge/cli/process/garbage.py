"""Makes the long pauses of Python's garbage collector rare.

A full collection stops the whole bridge while it walks every object. With 100,000 monitored items
that takes over 0.1 s, and their passing values would bring one on every few seconds, to find
nothing. After a long one the next also waits until memory has grown, since only then can it find
much. Memory without a cycle is freed at once anyway.

Young collections go on. With hundreds of sensors, the objects of the polls that are under way would
bring them on all the time, for a tenth of the CPU time. So they leave room for those objects, but
no more: their pause grows with the room, by about a microsecond for each object.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from sys import getallocatedblocks
from time import monotonic, thread_time
from typing import Self

_HARMLESS = 0.005
"""Seconds that a full collection may take without putting off the next."""
_WAIT_PER_SECOND_OF_PAUSE = 10_000
_LONGEST_WAIT = 600.0
_LONG = 0.02
_GROWTH = 1.2
_GROWTH_BY_RELOADS = 2
_NEVER = 2**30
_OBJECTS_PER_POLL = 20
_MOST_ROOM = 10_000


@contextmanager
def only_young_collections() -> Iterator[None]:
    """For start-up, whose objects nearly all stay, and for the stop, after which none matters."""
    usual = gc.get_threshold()
    gc.set_threshold(*usual[:2], _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Collections:
    """Use it as a context, and call `adjust` regularly."""

    def __init__(self) -> None:
        self._usual = gc.get_threshold()
        self._began = 0.0
        self._due = 0.0
        self._due_at_blocks = 0
        self._blocks = getallocatedblocks()
        """After the last full collection, or after start-up."""
        self._reloading = False

    def __enter__(self) -> Self:
        gc.callbacks.append(self._watch)
        return self

    def __exit__(self, *_: object) -> None:
        gc.callbacks.remove(self._watch)
        gc.set_threshold(*self._usual)

    @contextmanager
    def reloading(self) -> Iterator[None]:
        """What a reload makes is in use, and what it replaces is freed at once. So a full
        collection would find little, and waits for more growth. Many reloads do bring one on."""
        self._reloading = True
        gc.set_threshold(*self._usual[:2], _NEVER)
        try:
            yield
        finally:
            self._reloading = False
            allowed = min(getallocatedblocks() * _GROWTH, self._blocks * _GROWTH_BY_RELOADS)
            self._due_at_blocks = int(allowed)

    def adjust(self, devices: int) -> None:
        if self._reloading:
            return
        young, middle, full = self._usual
        room = max(young, min(_OBJECTS_PER_POLL * devices, _MOST_ROOM))
        if not self._is_due():
            full = _NEVER
        # The middle generation gathers several young ones, and must not grow with them.
        gc.set_threshold(room, middle * young // room, full)

    def _is_due(self) -> bool:
        """Counting the blocks takes a walk through the memory, so it is done only if needed."""
        if monotonic() < self._due:
            return False
        return not self._due_at_blocks or getallocatedblocks() >= self._due_at_blocks

    def _watch(self, phase: str, details: dict[str, int]) -> None:
        if details["generation"] < 2:
            return
        if phase == "start":
            self._began = thread_time()
            return
        took = thread_time() - self._began
        self._blocks = getallocatedblocks()
        self._due_at_blocks = int(self._blocks * _GROWTH) if took > _LONG else 0
        if took > _HARMLESS:
            self._due = monotonic() + min(took * _WAIT_PER_SECOND_OF_PAUSE, _LONGEST_WAIT)
            gc.set_threshold(*gc.get_threshold()[:2], _NEVER)
