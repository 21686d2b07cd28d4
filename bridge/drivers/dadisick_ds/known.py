"""What the sensor last said, and whether that is recent enough to build a measurement on."""

from collections.abc import Iterable

from bridge.drivers.api import Sample, Value

# The sensor's own keys change settings unannounced. These are seconds since a setting was read.
OVERDUE_AFTER = 2.0
"""The gaps between the polls have not sufficed, so a poll reads it."""
DOUBTFUL_AFTER = 10.0
"""Whatever rests on it is uncertain."""


class Known:
    """The latest sample of each variable, by tag name, until something may have changed it."""

    def __init__(self) -> None:
        self._samples: dict[str, Sample] = {}
        self.now = 0.0
        """When the latest one arrived."""

    def __getitem__(self, name: str) -> Sample:
        return self._samples[name]

    def note(self, name: str, sample: Sample) -> None:
        self._samples[name] = sample
        self.now = sample.time

    def forget(self, name: str) -> None:
        self._samples.pop(name, None)

    def value(self, name: str) -> Value | None:
        """None if it is unknown, or was refused."""
        sample = self._samples.get(name)
        return sample.value if sample else None

    def missing(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name not in self._samples)

    def most_overdue(self, names: Iterable[str]) -> str | None:
        given = (name for name in names if self.value(name) is not None)
        oldest = max(given, key=self._age, default=None)
        return oldest if oldest and self._age(oldest) > OVERDUE_AFTER else None

    def is_recent(self, name: str) -> bool:
        return self._age(name) <= DOUBTFUL_AFTER

    def _age(self, name: str) -> float:
        # A clock that is set back must not keep a sample young.
        return abs(self.now - self._samples[name].time)
