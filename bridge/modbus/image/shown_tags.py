"""The tags that entries show: the devices' own, and those that the server keeps for itself."""

from collections.abc import Callable
from time import monotonic, time

from bridge.modbus.map.layout import Entry, OnBad, Use
from bridge.model.sample import Quality, Sample, Value
from bridge.model.spec import TagSpec
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.types import DataType

_ANY = TagSpec(DataType.FLOAT64, "Kept by the Modbus server")


class ShownTags:
    """Outlives a reload, so that held values, command states and heartbeats go on."""

    def __init__(self, store: TagStore) -> None:
        self.store = store
        self.started = monotonic()
        self._own: dict[Entry, Tag] = {}
        self._elements: dict[tuple[Tag, int], tuple[Tag, Callable[[Tag], None]]] = {}

    def tag(self, entry: Entry) -> Tag:
        if entry.use not in (Use.VALUE, Use.QUALITY, Use.AGE):
            return self._own_tag(entry)
        tag = self.store.devices[entry.device].tags[entry.name]
        if entry.index is not None and (entry.use is Use.AGE or entry.on_bad is OnBad.HOLD):
            return self._element(tag, entry.index)
        return tag

    def show(self, entry: Entry, value: Value | None) -> None:
        """Set a command's coil, or a part of its block. None reads as invalid."""
        quality = Quality.WAITING if value is None else Quality.GOOD
        self._own_tag(entry).publish(Sample(value, quality, time()))

    def close(self) -> None:
        for (tag, _), (_, follow) in self._elements.items():
            tag.sampled.unwatch(follow)
        self._elements.clear()

    def _own_tag(self, entry: Entry) -> Tag:
        if entry not in self._own:
            self._own[entry] = Tag(entry.device, _ANY)
            self.show(entry, None if entry.use is Use.RESULT else entry.number)
        return self._own[entry]

    def _element(self, array: Tag, index: int) -> Tag:
        """An element has its own last usable value, as the array may have shrunk since."""
        if (array, index) not in self._elements:
            element = Tag("", _ANY)

            def follow(tag: Tag) -> None:
                element.publish(tag.sample.element(index))

            follow(array)
            array.sampled.watch(follow)
            self._elements[array, index] = element, follow
        return self._elements[array, index][0]
