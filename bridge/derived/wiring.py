"""The devices and steps of a plan, made beside those that still run.

Making them changes nothing that runs, so it may pause anywhere. `Engine.switch` does the rest.
"""

from collections.abc import Collection, Iterator, Mapping

from bridge.derived.config import DerivedPlan
from bridge.derived.inputs import inputs_of, tag_of
from bridge.derived.rules import Group, Rule
from bridge.derived.step import Step
from bridge.model.device import Device
from bridge.model.spec import DerivedSpec
from bridge.model.store import TagStore
from bridge.model.tag import Tag


class Wiring:
    def __init__(self, plan: DerivedPlan, old_steps: list[Step], edited: Collection[str]) -> None:
        """`edited` names the sensors whose keys or profile have changed."""
        self.plan = plan
        self.old_steps = {step.tag: step for step in old_steps}
        self.groups: dict[str, Device] = {}
        self.steps: dict[Tag, Step] = {}
        """In the order of their places. They have no limits yet."""
        self.readers: dict[Tag, set[int]] = {}
        """The places of the steps that read each tag that is not derived."""
        self.inputs_changed: set[str] = set()
        """The paths that depend on an edited sensor, or on a tag that is `changed`."""
        self.changed: set[str] = set()
        """Those, and the paths whose own definition is new."""
        self._edited = edited

    def making(self, store: TagStore, devices: Mapping[str, Device]) -> Iterator[None]:
        """`devices` are those that `store` will have at the switch. It yields to pause."""
        for group in self.plan.groups:
            self.groups[group.name] = _device_for(group, devices.get(group.name), store)
            yield
        coming = TagStore()
        coming.devices = {**devices, **self.groups}
        for rule in self.plan.rules:
            self._add(rule, coming)
            yield

    def _add(self, rule: Rule, coming: TagStore) -> None:
        _, tag = coming.tag(rule.path)
        inputs = inputs_of(rule.expression, coming)
        step = Step(rule, tag, inputs, None)
        place = len(self.steps)
        for name in rule.spec.inputs:
            source = tag_of(inputs[name])
            if isinstance(source.spec, DerivedSpec):
                step.sources[name] = self.steps[source]
                self.steps[source].readers.append(place)
            else:
                self.readers.setdefault(source, set()).add(place)
        self.steps[tag] = step
        self._note_changes(rule, self.old_steps.get(tag))

    def _note_changes(self, rule: Rule, old: Step | None) -> None:
        if any(p in self.changed or p.partition(".")[0] in self._edited for p in rule.spec.inputs):
            self.inputs_changed.add(rule.path)
        if rule.path in self.inputs_changed or not old or old.rule.definition != rule.definition:
            self.changed.add(rule.path)


def _device_for(group: Group, old: Device | None, store: TagStore) -> Device:
    """Servers take a device's tags as fixed, so a group that has changed gets a new device.

    That takes over the tags that remain, and with them whoever watches those.
    """
    if old and old.family.variant == group.family.variant:
        return old
    device = group.device(store.audit)
    for name, tag in old.tags.items() if old else ():
        if name in device.tags and device.tags[name].spec.type is tag.spec.type:
            device.tags[name] = tag
    return device
