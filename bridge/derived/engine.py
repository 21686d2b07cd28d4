"""Keeps the derived tags of a store up to date.

Invariants:

- A sample of an input only marks the steps that read it. They run when the whole poll is in, and
  before anything is served (`Expiry.soon`), so no result mixes old and new values or lags behind.
- They run after the checks that are due. So after a stall an input expires before it is used.
- Steps run in the order of their places, each once, and a step's place is after all that it reads.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from time import monotonic, time

from bridge.derived.config import DerivedPlan
from bridge.derived.limits import Limit
from bridge.derived.rules import Group, Rule
from bridge.derived.step import Step
from bridge.derived.wiring import Wiring
from bridge.model.budget import Haste
from bridge.model.device import Device
from bridge.model.sample import Quality, Sample
from bridge.model.status import Health, Link
from bridge.model.store import TagStore
from bridge.model.tag import Tag

_SHORTEST_SLEEP = 0.02
"""Each waking looks at all steps, so those that fall due close together share one."""
_BLIND_NAMED = 3


class Engine:
    def __init__(self, store: TagStore, one_look: bool = False) -> None:
        """`one_look` has no past: a window holds the present value, and a limit has no delay."""
        self._store = store
        self._one_look = one_look
        self._groups: dict[str, Device] = {}
        self._steps: list[Step] = []
        self._limits: dict[str, list[Step]] = {}
        """By group."""
        self._readers: dict[Tag, set[int]] = {}
        """The places of the steps that read each tag that is not derived."""
        self._marked: set[int] = set()
        self._ticked: set[int] = set()
        self._wake_at = math.inf

    def apply(self, plan: DerivedPlan, edited: Collection[str] = ()) -> None:
        """Compute exactly these. The store must have their inputs. It never yields to the loop.

        `edited` names the sensors whose keys or profile have changed.
        """
        wiring = Wiring(plan, self._steps, edited)
        for _ in wiring.making(self._store, self._store.devices):
            pass
        self.switch(wiring)

    async def prepare(
        self, plan: DerivedPlan, devices: Mapping[str, Device], edited: Collection[str]
    ) -> Wiring:
        """The first half of `apply`, in slices, for a store that is about to have `devices`."""
        wiring = Wiring(plan, self._steps, edited)
        async for _ in Haste(self._store.budget, self).over(wiring.making(self._store, devices)):
            pass
        return wiring

    def switch(self, wiring: Wiring) -> None:
        """The second half. It is one step, so no value of an old formula has a new description."""
        old_devices = list(self._groups.values())
        self._disconnect()
        self._groups = wiring.groups
        for group in wiring.plan.groups:
            self._take_over(group)
        for device in old_devices:
            if self._store.devices.get(device.name) is device and device.name not in self._groups:
                del self._store.devices[device.name]
        self._store.devices.update(self._groups)
        self._connect(wiring)
        _retire(wiring.old_steps.keys() - wiring.steps.keys())
        for device in old_devices:
            if device.name not in self._groups:
                _mark_stopped(device)
        if self._steps:
            # What a reload changes in a tag has no sample behind it, so it gets the present time.
            old = wiring.old_steps
            self._ticked = {place for place, step in enumerate(self._steps) if step.tag in old}
            self._mark(set(range(len(self._steps))) - self._ticked)
            self._store.expiry.run_due()
        for name in self._groups:
            self._report_health(name)

    def stop(self) -> None:
        """The groups stay in the store, with no value and with their alarms as they are."""
        _retire(step.tag for step in self._steps)
        self._disconnect()
        for device in self._groups.values():
            _mark_stopped(device)

    def _take_over(self, group: Group) -> None:
        """An edited group's new device gets the alarms that remain, and its tags their specs."""
        device = self._groups[group.name]
        old = self._store.devices.get(group.name, device)
        if old is not device:
            device.status = old.status
            device.alarms = old.alarms
            device.alarms.keep_only(group.alarms)
            for spec in group.family.tags:
                device.tags[spec.name].spec = spec

    def _connect(self, wiring: Wiring) -> None:
        self._steps = list(wiring.steps.values())
        self._readers = wiring.readers
        for step in self._steps:
            rule = step.rule
            old = wiring.old_steps.get(step.tag)
            step.limit = self._limit(rule, old, rule.path in wiring.inputs_changed)
            if old:
                step.succeed(old, same=rule.path not in wiring.changed)
            if self._one_look:
                step.window = None
            if step.limit:
                self._limits.setdefault(rule.group, []).append(step)
        for source in self._readers:
            source.sampled.watch(self._sampled)

    def _limit(self, rule: Rule, old: Step | None, inputs_changed: bool) -> Limit | None:
        if not (rule.alarm and (threshold := rule.alarm.threshold)):
            return None
        alarm = self._groups[rule.group].alarms.named(rule.alarm.name)
        if not (old and old.limit and old.limit.alarm is alarm):
            return Limit(alarm, threshold._replace(delay=0) if self._one_look else threshold)
        before = (old.rule.section.limit, old.limit.threshold.value)
        if inputs_changed or before != (rule.section.limit, threshold.value):
            old.limit.begin_anew()
        old.limit.threshold = threshold
        return old.limit

    def _disconnect(self) -> None:
        for source in self._readers:
            source.sampled.unwatch(self._sampled)
        self._store.expiry.cancel(self._wake)
        self._wake_at = math.inf
        self._steps = []
        self._limits = {}
        self._readers = {}
        self._marked = set()
        self._ticked = set()

    def _sampled(self, source: Tag) -> None:
        self._mark(self._readers[source])

    def _mark(self, places: set[int]) -> None:
        self._marked |= places
        self._store.expiry.soon(self._run)

    def _wake(self) -> None:
        now = monotonic()
        due = {place for place, step in enumerate(self._steps) if step.due <= now}
        self._ticked |= due
        self._wake_at = math.inf
        later = (step.due for step in self._steps if step.due > now)
        self._sleep_until(min(later, default=math.inf))
        self._store.expiry.soon(self._run)

    def _sleep_until(self, due: float) -> None:
        if due < self._wake_at:
            self._wake_at = max(due, monotonic() + _SHORTEST_SLEEP)
            self._store.expiry.set(self._wake, self._wake_at)

    def _run(self) -> None:
        steps = self._steps
        ticked = self._ticked - self._marked
        places = self._with_readers(self._marked | ticked)
        self._marked = set()
        self._ticked = set()
        now = monotonic()
        soonest = math.inf
        groups = set()
        for place in places:
            step = steps[place]
            blind_for = step.blind_for
            step.run(now, place in ticked)
            if step.due < soonest:
                soonest = step.due
            if step.blind_for != blind_for:
                groups.add(step.rule.group)
        self._sleep_until(soonest)
        for name in groups:
            self._report_health(name)

    def _with_readers(self, places: set[int]) -> list[int]:
        steps = self._steps
        fresh = places
        while fresh:
            fresh = set().union(*[steps[place].readers for place in fresh]) - places
            places |= fresh
        return sorted(places)

    def _report_health(self, group: str) -> None:
        blind = [step for step in self._limits.get(group, ()) if step.blind_for]
        named = [f"{s.tag.path} is blind ({s.blind_for})" for s in blind[:_BLIND_NAMED]]
        if len(blind) > len(named):
            named.append(f"and {len(blind) - len(named)} more")
        health = Health.MAINTENANCE_REQUIRED if blind else Health.NORMAL
        self._groups[group].set_status(Link.UP, health, "; ".join(named))


def _retire(tags: Iterable[Tag]) -> None:
    """Whoever still holds one of these must not be left with a Good value."""
    for tag in tags:
        if tag.sample.quality.usable:
            tag.cause = ""
            tag.publish(Sample(None, Quality.NO_COMMUNICATION, time()))


def _mark_stopped(device: Device) -> None:
    device.set_status(Link.STARTING, Health.FAILURE, "the bridge is not computing it")
