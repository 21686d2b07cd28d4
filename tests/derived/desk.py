"""Derived tags over a sensor whose samples the test publishes, on a virtual clock."""

import asyncio
import inspect
from functools import wraps
from pathlib import Path

from bridge.derived.config import plan_derived
from bridge.derived.engine import Engine
from bridge.files.reader import parse_yaml
from bridge.files.report import Report
from bridge.model.sample import Quality, Sample
from bridge.model.spec import Family, Kind, TagSpec
from bridge.model.store import TagStore
from bridge.model.types import DataType
from bridge.model.units import METRE
from tests.campaign.virtual.loop import VirtualLoop, clocks_of

_TAGS = (
    TagSpec(DataType.FLOAT64, "", name="a", unit=METRE, range=(0, 10)),
    TagSpec(DataType.FLOAT64, "", name="b"),
    TagSpec(DataType.FLOAT64, "", name="setting", kind=Kind.SETTING),
    TagSpec(DataType.BOOL, "", name="flag"),
    TagSpec(DataType.FLOAT32, "", name="list", length=3),
)


def _sensors():
    store = TagStore()
    for name in ("s", "silo-1"):
        store.add(name, Family("probe", "", "", "", _TAGS))
    return store


class Desk:
    def __init__(self, text, one_look=False):
        self.store = _sensors()
        self.engine = Engine(self.store, one_look)
        self.load(text)

    def load(self, text, edited=()):
        self.engine.apply(self.plan(text), edited)

    def plan(self, text):
        report = Report()
        node = parse_yaml(text.encode(), Path("derived.yaml"), report)
        plan = plan_derived(node, _sensors(), ["s", "silo-1"])
        report.raise_errors()
        return plan

    def poll(self, device="s", **values):
        """A value is a number, a Quality, or both."""
        now = asyncio.get_running_loop().wall_time()
        for name, value in values.items():
            if isinstance(value, Quality):
                value = (None, value)
            elif not (isinstance(value, tuple) and value and isinstance(value[-1], Quality)):
                value = (value, Quality.GOOD)
            self.tag(f"{device}.{name}").publish(Sample(*value, now))
        self.store.expiry.run_due()

    async def hold(self, seconds, **values):
        """One poll, and then none for that long."""
        self.poll(**values)
        await asyncio.sleep(seconds)

    async def repeat(self, seconds, **values):
        """The same poll at both ends of that time."""
        await self.hold(seconds, **values)
        self.poll(**values)

    def tag(self, path):
        return self.store.tag(path)[1]

    def __getitem__(self, path):
        """Its value if it is Good, its quality if it is Bad, and else both."""
        value, quality, _ = self.tag(path).sample
        if quality is Quality.UNCERTAIN:
            return value, quality
        return quality if value is None else value

    def alarm(self, path):
        group, name = path.split(".")
        return self.store.device(group).alarms.named(name)

    def changes(self, path):
        seen = []
        self.tag(path).changed.watch(lambda _: seen.append(self[path]))
        return seen


def run_virtually(work):
    loop = VirtualLoop()
    try:
        with clocks_of(loop):
            return loop.run_until_complete(work)
    finally:
        loop.close()


def virtual(test):
    @wraps(test)
    def run(*arguments, **named):
        run_virtually(test(*arguments, **named))

    del run.__wrapped__  # or pytest-asyncio would take it for its own
    run.__signature__ = inspect.signature(test)
    return run
