"""History as a program without any server records and reads it."""

from functools import partial
from time import time

from bridge.history.config import HistorySection
from bridge.history.database import Database
from bridge.history.history import FILE_NAME, History
from bridge.history.query import Query
from bridge.history.records import GAP
from bridge.model.sample import Quality, Sample
from bridge.model.spec import Family, TagSpec
from bridge.model.store import TagStore
from bridge.model.types import DataType

FAMILY = Family("probe", "", "", "", (TagSpec(DataType.INT16, "", name="echoes", length=2),))
EVERYTHING = Query("dut.echoes", start=0)


async def test_values_and_qualities_come_back_while_recording_and_afterwards(tmp_path):
    store = TagStore()
    tag = store.add("dut", FAMILY).tags["echoes"]
    history = History(HistorySection(tags="dut.echoes"), store, tmp_path)
    samples = [((1, -2) if quality.usable else None, quality) for quality in Quality]
    await history.start()
    try:
        for value, quality in samples:
            tag.publish(Sample(value, quality, time()))
        records, rest = await history.read(partial(EVERYTHING.page, most=100))
    finally:
        await history.stop()
    assert [(one.value, one.quality) for one in records] == [(None, Quality.WAITING), *samples]
    assert rest is None

    database = Database(tmp_path / FILE_NAME)
    (*stored, marker), _ = EVERYTHING.page(database, 100)
    database.close()
    assert stored == records
    assert (marker.status, marker.value, marker.quality) == (GAP, None, None)
