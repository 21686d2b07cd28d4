"""Samples per second into history, as its file grows: `python -m benchmarks.history`.

Samples take the whole way, from Tag.publish to a committed transaction, and are counted in the file
afterwards. Each size has a file of its own. Once all are filled, they are timed in turns, which add
half the smallest size to each.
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

from bridge.history.config import HistorySection
from bridge.history.history import FILE_NAME, History
from bridge.history.writer import INTERVAL
from bridge.model.sample import Quality, Sample
from bridge.model.spec import Family, TagSpec
from bridge.model.store import TagStore
from bridge.model.types import DataType
from bridge.opcua.history.reader import Asker, HistoryReader
from bridge.opcua.values import node_id

BATCH = int(10_000 * INTERVAL)
"""What one write holds when 10,000 samples arrive per second."""
TURNS = 7


class Feed:
    def __init__(self, folder: Path, tag_count: int) -> None:
        specs = tuple(TagSpec(DataType.FLOAT64, "", name=f"v{n}") for n in range(tag_count))
        store = TagStore()
        device = store.add("bench", Family("bench", "", "", "", specs))
        section = HistorySection.model_validate({"tags": ["bench.v*"], "max_size": "1TB"})
        self.history, self.file = History(section, store, folder), folder / FILE_NAME
        self.reader = HistoryReader(self.history, store)
        self.asker = Asker("benchmark", store.budget.pace("benchmark"))
        self.tags, self.rows = [device.tags[spec.name] for spec in specs], 0

    async def add(self, rows: int) -> float:
        """Record at least that many more rows, and return the rate."""
        first, began = self.rows, perf_counter()
        while self.rows < first + rows:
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
        [result] = await self.reader.read(params, self.asker)
        result.StatusCode.check()
        return perf_counter() - began

    async def stop(self) -> None:
        await self.history.stop()
        with closing(sqlite3.connect(self.file)) as db:
            [stored] = db.execute("SELECT count(*) FROM samples WHERE status = 0").fetchone()
        if stored != self.rows:
            raise SystemExit(f"only {stored:,} of {self.rows:,} samples were stored")


async def measure(folder: Path, sizes: list[int], tag_count: int) -> None:
    feeds = {size: Feed(folder / str(size), tag_count) for size in sorted(sizes)}
    for size, feed in feeds.items():
        await feed.history.start()
        await feed.add(size)
    print(f"{'rows':>10} {'samples/s':>10} {'read 1,000':>11} {'bytes/row':>10}")
    for _ in range(TURNS):
        for size, feed in feeds.items():
            rate, read = await feed.add(min(sizes) // 2 // TURNS), await feed.read_time()
            each = feed.file.stat().st_size / feed.rows
            print(f"{size:>10,} {rate:>10,.0f} {read * 1000:>8.1f} ms {each:>10.0f}", flush=True)
    for feed in feeds.values():
        await feed.stop()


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
