"""The live state of one tag."""

from time import monotonic, time

from bridge.model.sample import Quality, Sample, Value
from bridge.model.signal import Signal, log_failed_watcher
from bridge.model.spec import Kind, TagSpec


class Tag(Signal["Tag"]):
    """The latest sample of `device.name`.

    The tags of one reply are published without yielding to the event loop, so whatever reads
    several tags without an `await` between them sees one snapshot.

    With many tags, a poll spends more time waiting for memory than computing. So a tag is its own
    signal `changed`, and has no `sampled` until someone asks for that.
    """

    __slots__ = (
        "_sampled",
        "cause",
        "fixed",
        "last_usable",
        "path",
        "quality",
        "sample",
        "since",
        "spec",
        "usable_at",
    )

    def __init__(self, device: str, spec: TagSpec) -> None:
        super().__init__()
        self.path = f"{device}.{spec.name}"
        self.spec = spec
        self.sample = Sample(None, Quality.WAITING, time())
        self.quality = self.sample.quality
        """That of `sample`. A slot is quicker to read than a field of a named tuple."""
        self.since = self.sample.time
        """When the quality last changed."""
        self.last_usable: Value | None = None
        self.usable_at: float | None = None
        """When `last_usable` arrived, by the monotonic clock."""
        self.fixed = False
        """The configuration's `settings` name it, so clients cannot write it."""
        self.cause = ""
        """For a derived tag that is not Good: the tag at which that began, and why."""
        self._sampled: Signal[Tag] | None = None

    @property
    def changed(self) -> Signal["Tag"]:
        """A sample with another value or quality."""
        return self

    @property
    def sampled(self) -> Signal["Tag"]:
        """Any sample, even a repeated one."""
        self._sampled = self._sampled or Signal()
        return self._sampled

    @property
    def writable(self) -> bool:
        return self.spec.kind is Kind.SETTING and not self.fixed

    def publish(self, sample: Sample, arrived: float = 0) -> None:
        """`arrived` is by the monotonic clock, if that was earlier than now."""
        self.sample = sample
        value = sample.value
        is_new = False
        if value is not None:
            is_new = value != self.last_usable
            self.last_usable = value
            self.usable_at = arrived or monotonic()
        if sample.quality is not self.quality:
            self.quality = sample.quality
            self.since = sample.time
            self.emit(self)
        elif is_new:
            for watcher in self.watchers:  # `emit` written out, as it runs for each value
                try:
                    watcher(self)
                except Exception:
                    log_failed_watcher()
        if self._sampled is not None:
            self._sampled.emit(self)
