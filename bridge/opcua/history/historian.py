"""Ties a history to the server: what is recorded, and what the address space says about it."""

from functools import partial
from pathlib import Path

from bridge.history.config import HistorySection
from bridge.history.history import History
from bridge.model.store import TagStore
from bridge.opcua.history.events import record_event
from bridge.opcua.history.reader import MAX_POINTS, MAX_VALUES, HistoryReader
from bridge.opcua.space.build import DeviceSpace
from bridge.opcua.space.historical import mark_history, offer_aggregates
from bridge.opcua.space.server_object import describe_history


class Historian:
    def __init__(
        self, section: HistorySection, store: TagStore, space: DeviceSpace, data_dir: Path
    ) -> None:
        self._section = section
        self._store = store
        self._space = space
        self._history = History(section, store, data_dir)
        self.reader = HistoryReader(self._history, store, space)

    async def start(self) -> None:
        record = partial(record_event, self._history)
        for event in self._space.alarms.retained():
            record(event)
        self._space.alarms.raised.watch(record)
        describe_history(self._space, MAX_POINTS, MAX_VALUES)
        offer_aggregates(self._space)
        await self.mark_nodes()
        await self._history.start()

    async def stop(self) -> None:
        self._space.close()  # first, so that the end of each alarm is recorded
        await self._history.stop()

    async def reload(self, section: HistorySection) -> None:
        # A large plant has 100,000 tags, and clients are waiting.
        tags = self._store.budget.pace(self).over(self._store.tags())
        self._history.reload(section, [tag async for tag in tags if section.matches(tag.path)])
        self._section = section

    async def mark_nodes(self) -> None:
        async for node in self._store.budget.pace(self).over(list(self._space.nodes.values())):
            mark_history(node, self._section.matches)
