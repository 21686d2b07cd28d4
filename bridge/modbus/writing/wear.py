"""Warns of a setting that changes so often that it would wear out an EEPROM."""

import logging
from collections import deque

from bridge.model.tag import Tag

log = logging.getLogger(__name__)

_CHANGES_PER_MINUTE = 60
_WARN_EVERY = 3600.0


class Wear:
    def __init__(self) -> None:
        self._changed_at: dict[Tag, deque[float]] = {}
        self._warned_at: dict[Tag, float] = {}

    def note(self, tag: Tag, host: str, now: float) -> None:
        times = self._changed_at.setdefault(tag, deque(maxlen=_CHANGES_PER_MINUTE + 1))
        times.append(now)
        too_often = len(times) > _CHANGES_PER_MINUTE and now - times[0] < 60
        if too_often and now >= self._warned_at.get(tag, -_WARN_EVERY) + _WARN_EVERY:
            self._warned_at[tag] = now
            log.warning(
                "%s changed more than %d times in a minute, last by %s. If the sensor stores it, "
                "this will wear out its EEPROM",
                *(tag.path, _CHANGES_PER_MINUTE, host),
            )
