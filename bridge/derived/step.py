"""Computes one derived tag. This runs for every sample, so it is written for speed."""

import math
from time import time

from bridge.derived.inputs import Input, tag_of
from bridge.derived.limits import Limit
from bridge.derived.rules import Rule
from bridge.derived.table import Table
from bridge.derived.windows import Average, Median, Window
from bridge.expressions import NoResult, Type
from bridge.model.sample import Quality, Sample, Value, new_tuple
from bridge.model.spec import Kind
from bridge.model.tag import Tag

_GOOD = Quality.GOOD
_UNCERTAIN = Quality.UNCERTAIN
_BADNESS = {quality: rank for rank, quality in enumerate(Quality)}
_LONGEST_LAG = 5.0
"""A sample that seems older than the last tick by more than this tells of a step of the clock."""


class Step:
    __slots__ = (
        *("_evaluate", "_inputs", "_is_number", "_newest", "_quality", "_table", "_ticked_at"),
        *("_time", "_worst", "blind_for", "due", "limit", "readers", "rule", "sources", "tag"),
        "window",
    )

    def __init__(self, rule: Rule, tag: Tag, inputs: dict[str, Input], limit: Limit | None) -> None:
        self.rule = rule
        self.tag = tag
        self.limit = limit
        self.window: Window | None = None
        if span := rule.section.window:
            self.window = Average(span) if rule.section.average else Median(span)
        self.readers: list[int] = []
        """The places of the steps that read this one's tag."""
        self.sources: dict[str, Step] = {}
        """The steps of its derived inputs."""
        self.due = math.inf
        """When it must run again although no input came."""
        self.blind_for = ""
        """Why its limit is blind."""
        self._inputs = inputs
        self._evaluate = rule.expression.evaluate
        self._is_number = rule.expression.type is Type.NUMBER
        self._table = Table(rule.section.table) if rule.section.table else None
        self._ticked_at = -math.inf
        # What `_read` has found in this run:
        self._quality = _GOOD
        self._worst: Input | None = None
        self._newest: Input | None = None
        self._time = -math.inf

    def succeed(self, old: "Step", same: bool) -> None:
        """Go on where the tag's step before a reload left off. `same` says that neither its
        definition has changed, nor that of anything that it depends on."""
        self.blind_for = old.blind_for if self.limit and self.limit is old.limit else ""
        self._ticked_at = old._ticked_at
        if same:
            self.window = old.window

    def run(self, now: float, ticked: bool) -> None:
        """`ticked` says that it runs because time has passed."""
        self._quality = _GOOD
        self._worst = self._newest = None
        self._time = -math.inf
        failure = ""
        try:
            value = self._compute(now)
        except NoResult as error:
            value = None
            if _BADNESS[self._quality] < _BADNESS[Quality.NO_READING]:
                self._quality = Quality.NO_READING
                failure = f"{self.tag.path}: {error}"
        tag = self.tag
        if failure or self._worst:
            tag.cause = failure or _cause(self._worst)
        elif self._quality is _GOOD:
            tag.cause = ""
        quality = self._quality
        if value is None:
            quality = self._without_a_value(now)
        newest = self._newest
        # With its input's time, what time alone has changed would be recorded in the past.
        if newest is None or (ticked and (value, quality) != tag.sample[:2]):
            self._time = self._ticked_at = time()
        elif self._time < self._ticked_at and (
            ticked or self._ticked_at < self._time + _LONGEST_LAG
        ):
            self._time = self._ticked_at
        arrived = newest.usable_at if isinstance(newest, Tag) else None
        tag.publish(new_tuple(Sample, (value, quality, self._time)), arrived or now)
        if self.limit:
            self._tell_alarm(self.limit, value)

    def _read(self, name: str) -> Value | None:
        tag = self._inputs[name]
        value, quality, arrived = tag.sample
        if arrived > self._time:
            self._time = arrived
            self._newest = tag
        if quality is not _GOOD and _BADNESS[quality] > _BADNESS[self._quality]:
            self._quality = quality
            self._worst = tag
        return value

    def _compute(self, now: float) -> Value | None:
        result = self._evaluate(self._read)
        if result is None or not self._is_number:
            return result
        number = float(result)
        if self.limit:
            beyond = self.limit.judge(number, self._quality is _GOOD, now, self._measured_at)
            self.due = self.limit.due
            return beyond
        if self._table:
            number = self._table.look_up(number)
        if window := self.window:
            number = window.take(number, self._quality is not _GOOD, now)
            self.due = window.due
            if window.doubted:
                self._quality = _UNCERTAIN
        if not math.isfinite(number):
            raise NoResult("the result is not a finite number")
        return number + 0.0  # which turns -0.0 into 0.0

    def _measured_at(self) -> float:
        """When the newest measurement behind this value arrived. Infinite if there is none, since
        other tags need not repeat, and hold until they change."""
        times = []
        steps = [self]
        seen = {self}
        for step in steps:
            values = {name: source.sample.value for name, source in step._inputs.items()}
            for name in step.rule.expression.outcome(values).used:
                source = step._inputs[name]
                if behind := step.sources.get(name):
                    if behind not in seen:
                        seen.add(behind)
                        steps.append(behind)
                elif isinstance(source, Tag) and source.spec.kind is Kind.MEASUREMENT:
                    times.append(source.usable_at or 0.0)
        return max(times, default=math.inf)

    def _without_a_value(self, now: float) -> Quality:
        """Returns the tag's quality. It is Bad also for a limit that cannot tell from its input."""
        if self.window:
            self.window.clear()
            self.due = math.inf
        elif self.limit and not self._quality.usable:
            self.limit.lose_sight(now)
            self.due = self.limit.due
        elif self.limit and self.limit.delaying:
            self.tag.cause = self.tag.cause or f"{self.tag.path}: beyond its limit, in its delay"
            return Quality.WAITING
        elif self.limit:
            return Quality.NO_READING
        return self._quality

    def _tell_alarm(self, limit: Limit, beyond: Value | None) -> None:
        if self._quality is _GOOD:
            if beyond is not None:
                self.blind_for = ""
                limit.alarm.follow(bool(beyond))
            return
        if beyond and not limit.alarm.active:
            limit.alarm.follow(True, quality=_UNCERTAIN)
        if limit.blind:
            self.blind_for = self.tag.cause
            limit.alarm.go_blind(self._quality)


def _cause(worst: Input | None) -> str:
    """Through a chain of derived tags, it names the tag where the trouble began."""
    if worst is None:
        return ""
    tag = tag_of(worst)
    return tag.cause or f"{tag.path}: {worst.sample.quality}"
