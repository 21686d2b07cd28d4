"""What is known of the values that the sensors hold."""

from collections.abc import Iterable

from bridge.model.sample import Quality, Value
from bridge.model.tag import Tag

_UNREAD = (Quality.WAITING, Quality.NO_COMMUNICATION)


class ReadBacks:
    """Follows the writable tags of a map."""

    def __init__(self) -> None:
        self._followed: set[Tag] = set()
        self._last_good: dict[Tag, Value] = {}
        self._outdated: set[Tag] = set()

    def follow(self, tags: Iterable[Tag]) -> None:
        wanted = set(tags)
        for tag in self._followed - wanted:
            tag.sampled.unwatch(self._note)
            self._last_good.pop(tag, None)
            self._outdated.discard(tag)
        for tag in wanted - self._followed:
            tag.sampled.watch(self._note)
            self._note(tag)
        self._followed = wanted

    def held(self, tag: Tag) -> Value | None:
        """The read-back, if a write may be saved for being equal to it.

        A doubtful value is better written again, unless writing it would act.
        """
        trusted = tag.sample.quality is Quality.GOOD or tag.spec.acts
        return tag.sample.value if trusted and tag not in self._outdated else None

    def is_unread(self, tag: Tag) -> bool:
        """There is no read-back yet, but one is to be expected."""
        return tag.sample.quality in _UNREAD or tag in self._outdated

    def last_good(self, tag: Tag) -> Value | None:
        """It outlasts an outage, but not a write whose effect is unknown."""
        return self._last_good.get(tag)

    def outdate(self, tag: Tag) -> None:
        """A write may have changed the value, and the tag does not show that yet."""
        if tag in self._followed:
            self._outdated.add(tag)
            self._last_good.pop(tag, None)

    def _note(self, tag: Tag) -> None:
        value, quality, _ = tag.sample
        self._outdated.discard(tag)
        if value is None:
            return
        if quality is Quality.GOOD:
            self._last_good[tag] = value
        elif value != self._last_good.get(tag):
            self._last_good.pop(tag, None)
