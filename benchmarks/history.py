"""Samples per second into history, as its file grows: `python -m benchmarks.history`.

Samples take the whole way, from Tag.publish to a committed transaction, and are counted in the file
afterwards.
"""

import argparse
import asyncio
import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from time import perf_counter, time

from asyncua import ua

from bridge.model.sample import Quality, Sample
from bridge.model.spec import Family, TagSpec
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.types import DataType
from bridge.opcua.history.config import HistorySection
from bridge.opcua.history.service import FILE_NAME, History
from bridge.opcua.history.writer import INTERVAL
from bridge.opcua.values import node_id

BATCH = int(10_000 * INTERVAL)
"""What one write holds when 10,000 samples arrive per second."""


class Feed:
    def __init__(self, history: History, tags: list[Tag]) -> None:
        self.history, self.tags, self.rows = history, tags, 0

    async def until(self, rows: int) -> float:
        """Record up to that many rows, and return the rate."""
        first, began = self.rows, perf_counter()
        while self.rows < rows:
            for n in range(self.rows, self.rows + BATCH):
                self.tags[n % len(self.tags)].publish(Sample(n / 7, Quality.GOOD, time()))
            self.rows += BATCH
            await self.history.flush()
        return (self.rows - first) / (perf_counter() - began)

    async def read_time(self) -> float:
        """Seconds to read the latest 1,000 values of one tag."""
        details = ua.ReadRawModifiedDetails(False, ua.get_win_epoch(), datetime.now(UTC), 1000)
        nodes = [ua.HistoryReadValueId(node_id(self.tags[0].path))]
        params = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, nodes)
        began = perf_counter()
        [result] = await self.history.read(params, "benchmark")
        result.StatusCode.check()
        return perf_counter() - began


async def measure(folder: Path, sizes: list[int], tag_count: int) -> None:
    specs = tuple(TagSpec(DataType.FLOAT64, "", name=f"v{n}") for n in range(tag_count))
    store = TagStore()
    device = store.add("bench", Family("bench", "", "", "", specs))
    section = HistorySection.model_validate({"tags": ["bench.v*"], "max_size": "1TB"})
    history = History(section, store, folder)
    feed = Feed(history, [device.tags[spec.name] for spec in specs])
    window = min(sizes) // 2
    await history.start()
    print(f"{'rows':>10} {'samples/s':>10} {'read 1,000':>11} {'bytes/row':>10}")
    for size in sorted(sizes):
        await feed.until(size)
        rate = await feed.until(size + window)
        read = await feed.read_time()
        each = (folder / FILE_NAME).stat().st_size / feed.rows
        print(f"{size:>10,} {rate:>10,.0f} {read * 1000:>8.1f} ms {each:>10.0f}", flush=True)
    await history.stop()
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        [stored] = db.execute("SELECT count(*) FROM samples WHERE status = 0").fetchone()
    if stored != feed.rows:
        raise SystemExit(f"only {stored:,} of {feed.rows:,} samples were stored")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[500_000, 5_000_000])
    parser.add_argument("--tags", type=int, default=100)
    parser.add_argument("--folder", help="on the disk to measure; default: the temporary folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        asyncio.run(measure(Path(folder), options.rows, options.tags))


if __name__ == "__main__":
    main()
