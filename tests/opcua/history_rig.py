"""A history over one device whose tags the test publishes, by a wall clock that it can step."""

import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from bridge.history import recorder
from bridge.history.config import HistorySection
from bridge.history.history import History
from bridge.model.sample import Quality, Sample
from bridge.model.spec import Family, TagSpec
from bridge.model.store import TagStore
from bridge.model.types import DataType
from bridge.opcua.history.reader import Asker, HistoryReader

GAP, WAITING = "BadDataLost", "BadWaitingForInitialData"
UNSET = ua.get_win_epoch()
DAWN, DUSK = datetime(1700, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
FAMILY = Family(
    "probe",
    "Maker",
    "Model",
    "A tag of each type",
    (
        TagSpec(DataType.FLOAT64, "", name="level"),
        TagSpec(DataType.FLOAT64, "", name="steady"),
        *(TagSpec(type_, "", name=type_.value) for type_ in DataType),
        *(TagSpec(type_, "", name=f"{type_.value}s", length=4) for type_ in DataType),
    ),
)


def step_clock(monkeypatch, seconds):
    """Set the recorder's wall clock that far from the true time."""
    monkeypatch.setattr(recorder, "time", lambda: time.time() + seconds)


def section(tags=("dut.level", "dut.steady"), **keys):
    return HistorySection(tags=tags, **keys)


def raw(start=DAWN, end=DUSK, count=0, bounds=False):
    return ua.ReadRawModifiedDetails(False, start, end, count, bounds)


def node(name="level", point=None, **keys):
    return ua.HistoryReadValueId(ua.NodeId(f"dut.{name}", 2), ContinuationPoint=point, **keys)


def shown(value):
    """The value, or the name of its status when that is Bad."""
    return value.StatusCode.name if value.StatusCode.is_bad() else value.Value.Value


class Recording:
    def __init__(self, folder, **keys):
        self.store = TagStore()
        self.device = self.store.add("dut", FAMILY)
        self.history = History(section(**keys), self.store, folder)
        self.reader = HistoryReader(self.history, self.store)

    @property
    def notice(self):
        return self.store.notices.get("history", "")

    def publish(self, *values, name="level", quality=Quality.GOOD, at=None):
        for value in values:
            self.device.tags[name].publish(Sample(value, quality, at or recorder.time()))

    async def ask(
        self,
        details,
        *nodes,
        session="a",
        stamps=ua.TimestampsToReturn.Source,
        release=False,
        **limits,
    ):
        """The results as a client decodes them."""
        params = ua.HistoryReadParameters(details, stamps, release, list(nodes))
        asker = Asker(session, self.store.budget.pace(session), **limits)
        encoded = map(struct_to_binary, await self.reader.read(params, asker))
        return [struct_from_binary(ua.HistoryReadResult, Buffer(one)) for one in encoded]

    async def pages(self, details, name="level", **keys):
        pages, point = [], None
        while point or not pages:
            [result] = await self.ask(details, node(name, point, **keys))
            result.StatusCode.check()
            pages.append(result.HistoryData.DataValues)
            point = result.ContinuationPoint
        return pages

    async def values(self, name="level", details=None, **keys):
        return [v for page in await self.pages(details or raw(), name, **keys) for v in page]

    async def trend(self, name="level", details=None, **keys):
        return [shown(value) for value in await self.values(name, details, **keys)]


@asynccontextmanager
async def recording(folder, **keys):
    made = Recording(folder, **keys)
    await made.history.start()
    try:
        yield made
    finally:
        await made.history.stop()
