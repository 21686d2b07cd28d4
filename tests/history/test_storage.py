"""What history keeps through stops, full disks, damage and steps of the clock."""

import asyncio
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from bridge.files.reader import parse_yaml
from bridge.files.report import Report
from bridge.history import config, database, recorder, writer
from tests.opcua.history_rig import (
    DUSK,
    FAMILY,
    GAP,
    UNSET,
    WAITING,
    Recording,
    node,
    raw,
    recording,
    section,
    shown,
    step_clock,
)
from tests.rig import until

DAY = 86400
YEAR = 365 * DAY


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(writer, "RETRY", 0.02)


def count(first, last):
    return [float(n) for n in range(first, last)]


def size_of(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def let_pass(monkeypatch, seconds):
    """Move the clock by which samples age that far ahead of the true one."""
    monkeypatch.setattr(database, "monotonic", lambda: time.monotonic() + seconds)


async def record(folder, *values, **keys):
    async with recording(folder, **keys) as rig:
        rig.publish(*values)


async def test_a_stop_leaves_one_gap_marker(tmp_path):
    await record(tmp_path, 1.0, 2.0)
    async with recording(tmp_path) as rig:
        rig.publish(3.0)
        assert await rig.trend() == [WAITING, 1.0, 2.0, GAP, WAITING, 3.0]


async def test_a_crash_leaves_a_marker_where_recording_ended(tmp_path):
    async with recording(tmp_path / "live") as rig:
        rig.publish(1.0)
        await rig.history.flush()
        before = datetime.now(UTC)
        await rig.history.flush()
        # The files of a running bridge are what a crash leaves.
        await rig.history._archive.run(
            lambda _: shutil.copytree(tmp_path / "live", tmp_path / "crashed")
        )
        after = datetime.now(UTC)
    async with recording(tmp_path / "crashed") as rig:
        values = await rig.values()
        assert [shown(value) for value in values] == [WAITING, 1.0, GAP, WAITING]
        assert before <= values[2].SourceTimestamp <= after


async def test_a_reload_follows_patterns_and_devices(tmp_path):
    async with recording(tmp_path, tags=["*.level"]) as rig:
        rig.publish(1.0)
        rig.history.reload(section(["dut.steady"]))
        assert not rig.history.keeps(rig.device.tags["level"])
        rig.publish(2.0, 3.0)
        rig.history.reload(section(["*.level"]))
        rig.history.reload(section(["*.level"]))
        assert await rig.trend() == [WAITING, 1.0, GAP, 3.0]
        old, rig.device = rig.device, rig.store.add("dut", FAMILY)
        rig.history.reload(section(["*.level"]))
        rig.publish(4.0)
        assert await rig.trend() == [WAITING, 1.0, GAP, 3.0, GAP, WAITING, 4.0]
        assert not old.tags["level"].changed.watchers


async def test_dropped_changes_leave_a_marker_and_then_the_current_value(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_WAITING", 10)
    async with recording(tmp_path) as rig:
        rig.publish(*count(0, 50))
        await rig.history.flush()
        assert "missing values" in rig.notice
        await until(lambda: not rig.notice)
        assert await rig.trend() == [WAITING, *count(0, 10), GAP, 49.0]


async def test_keep_deletes_the_old_but_not_a_value_that_still_holds(tmp_path, monkeypatch):
    async with recording(tmp_path, keep="1d") as rig:
        rig.publish(7.0, name="steady")
        for hours, values in [(1, count(0, 5)), (20, count(5, 10)), (26, count(10, 15))]:
            rig.publish(*values)
            let_pass(monkeypatch, hours * 3600)
            await rig.history.flush()
            await rig.history.flush()
        assert await rig.trend() == count(4, 15)
        assert await rig.trend("steady") == [7.0]


async def test_age_carries_over_a_restart_and_a_stop_counts_too(tmp_path, monkeypatch):
    async with recording(tmp_path, keep="7d") as rig:
        rig.publish(1.0, 2.0)
        let_pass(monkeypatch, 3600)
        await rig.history.flush()
        await rig.history.flush()
        let_pass(monkeypatch, 6.5 * DAY)
        assert await rig.trend() == [WAITING, 1.0, 2.0]
    step_clock(monkeypatch, DAY)
    async with recording(tmp_path, keep="7d") as rig:
        assert await rig.trend() == [2.0, GAP, WAITING]


@pytest.mark.parametrize("limit", [100_000, 1_000_000])
async def test_max_size_holds_and_the_newest_stay(tmp_path, limit):
    async with recording(tmp_path, max_size=f"{limit}b") as rig:
        total = limit // 20
        for first in range(0, total, total // 20):
            rig.publish(*count(first, first + total // 20))
            await rig.history.flush()
            assert size_of(tmp_path) <= limit
        kept = await rig.trend()
        assert kept == count(total - len(kept), total)
        assert size_of(tmp_path) > limit / 2
        assert len(kept) > limit / 200


async def test_a_lower_max_size_gives_the_space_back(tmp_path):
    async with recording(tmp_path) as rig:
        rig.publish(*count(0, 30_000))
        await rig.history.flush()
        rig.history.reload(section(max_size="200kB"))
        await until(lambda: size_of(tmp_path) <= 200_000)
        assert (await rig.trend())[-1000:] == count(29_000, 30_000)


@pytest.mark.parametrize("step", [20 * YEAR, -20 * YEAR])
async def test_a_wrong_clock_deletes_nothing(tmp_path, monkeypatch, step):
    async with recording(tmp_path) as rig:
        rig.publish(1.0, 2.0)
        await rig.history.flush()
        step_clock(monkeypatch, step)
        await rig.history.flush()
        rig.publish(3.0)
        true, wrong = [WAITING, 1.0, 2.0, GAP], [2.0, 3.0]
        assert await rig.trend() == (true + wrong if step > 0 else wrong + true)
    for offset in (0, step, 0):
        step_clock(monkeypatch, offset)
        async with recording(tmp_path) as rig:
            assert {1.0, 2.0, 3.0} <= set(await rig.trend())


async def test_after_a_step_back_the_old_marker_does_not_hide_a_steady_value(tmp_path, monkeypatch):
    async def latest():
        [result] = await rig.ask(raw(UNSET, DUSK, 1), node())
        return shown(result.HistoryData.DataValues[0])

    async with recording(tmp_path) as rig:
        rig.publish(1.0)
        step_clock(monkeypatch, -1.2)
        await rig.history.flush()
        assert (await rig.trend()).count(GAP) == 1
        async with asyncio.timeout(20):
            while await latest() != 1.0:
                await rig.history.flush()


async def test_a_standstill_is_a_gap(tmp_path, monkeypatch, caplog):
    async with recording(tmp_path) as rig:
        rig.publish(1.0)
        monkeypatch.setattr(recorder, "STANDSTILL", 0.2)
        time.sleep(0.5)  # noqa: ASYNC251 - this is the standstill
        await until(lambda: "stood still" in caplog.text)
        assert (await rig.trend())[:4] == [WAITING, 1.0, GAP, 1.0]


async def test_a_small_step_back_keeps_the_order(tmp_path):
    async with recording(tmp_path) as rig:
        now = time.time()
        rig.publish(1.0, at=now)
        rig.publish(2.0, at=now - 0.3)
        assert await rig.trend() == [WAITING, 1.0, 2.0]


@pytest.fixture
def small_disk(tmp_path, need):
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path]
    need("mount")
    need("the right to mount", subprocess.run(mount, capture_output=True).returncode == 0)
    yield tmp_path
    subprocess.run(["umount", tmp_path], check=True)


def fill_up(folder):
    with pytest.raises(OSError, match="No space"):
        (folder / "ballast").write_bytes(bytes(2_000_000))
    return folder / "ballast"


async def test_a_full_disk_stops_history_until_there_is_space(small_disk, caplog):
    async with recording(small_disk) as rig:
        rig.publish(1.0)
        await rig.history.flush()
        ballast = fill_up(small_disk)
        rig.publish(*count(2, 1000))
        await until(lambda: "is full" in rig.notice)
        await rig.history.flush()
        assert await rig.trend() == [WAITING, 1.0, GAP]
        ballast.unlink()
        await until(lambda: not rig.notice)
        assert await rig.trend() == [WAITING, *count(1, 1000)]
    assert caplog.text.count("history has stopped") == 1


async def test_a_start_on_a_full_disk_still_serves_what_is_stored(small_disk):
    await record(small_disk, 1.0)
    ballast = fill_up(small_disk)
    async with recording(small_disk) as rig:
        assert "full" in rig.notice
        assert await rig.trend() == [WAITING, 1.0, GAP]
        rig.publish(2.0)
        ballast.unlink()
        await until(lambda: not rig.notice)
        assert await rig.trend() == [WAITING, 1.0, GAP, WAITING, 2.0]


async def test_a_long_outage_of_the_disk_becomes_a_gap(tmp_path, monkeypatch):
    """SQLite's own limit on pages fails as a full disk does, and needs no root."""

    async def limit(pages):
        await rig.history._archive.run(lambda d: d._db.execute(f"PRAGMA max_page_count={pages}"))

    monkeypatch.setattr(recorder, "MAX_WAITING", 1000)
    async with recording(tmp_path) as rig:
        await limit(1)
        rig.publish(*count(0, 2000))
        await until(lambda: "is full" in rig.notice)
        await limit(10**6)
        await until(lambda: not rig.notice)
        assert await rig.trend() == [WAITING, *count(0, 1000), GAP, 1999.0]


async def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "data").write_text("a file is in the way")
    async with recording(tmp_path / "data") as rig:
        assert str(tmp_path / "data") in rig.notice
        rig.publish(1.0)
        (tmp_path / "data").unlink()
        await until(lambda: not rig.notice)
        assert await rig.trend() == [WAITING, 1.0]


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: run_sql(path, "PRAGMA user_version = 2"), "has format 2"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "another program"),
    ],
)
async def test_an_unusable_file_is_left_alone_until_it_is_moved_away(tmp_path, spoil, words):
    path = tmp_path / "history.db"
    await record(tmp_path, 1.0)
    spoil(path)
    before = path.read_bytes()
    async with recording(tmp_path) as rig:
        assert words in rig.notice
        rig.publish(2.0)
        [result] = await rig.ask(raw(), node())
        assert result.StatusCode.name == "BadDataUnavailable"
        moved = path.rename(tmp_path / "moved.db")
        await until(lambda: not rig.notice)
        assert (await rig.trend())[:2] == [WAITING, 2.0]
    assert moved.read_bytes() == before


async def test_a_file_that_is_moved_while_recording_is_whole_and_a_new_one_begins(tmp_path):
    async with recording(tmp_path / "data") as rig:
        rig.publish(1.0)
        await rig.history.flush()
        (tmp_path / "data" / "history.db").rename(tmp_path / "history.db")
        await rig.history.flush()
        await rig.history.flush()
        assert await rig.trend() == [1.0]
    async with recording(tmp_path) as rig:
        assert await rig.trend() == [WAITING, 1.0, GAP, WAITING]


async def test_a_second_bridge_keeps_out_of_the_file(tmp_path):
    async with recording(tmp_path) as first, recording(tmp_path) as second:
        assert "its own data_dir" in second.notice
        first.publish(1.0)
        second.publish(2.0)
        assert await first.trend() == [WAITING, 1.0]


async def test_a_file_of_format_1_opens_whole(tmp_path):
    """Never change history_v1.sql or these values: every later release must read them."""
    run_sql(tmp_path / "history.db", Path(__file__).with_name("history_v1.sql").read_text())
    then = raw(datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 2, tzinfo=UTC))
    async with recording(tmp_path, tags=["dut.*"]) as rig:
        assert not rig.notice
        level = await rig.values("level", then)
        assert [(v.Value.Value, v.StatusCode.name, str(v.SourceTimestamp)) for v in level] == [
            (1.5, "Good", "2024-01-01 00:00:01.000001+00:00"),
            (2.0, "UncertainSensorNotAccurate", "2024-01-01 00:00:02+00:00"),
            (None, "BadNoCommunication", "2024-01-01 00:00:03+00:00"),
            (None, GAP, "2024-01-01 00:00:04+00:00"),
        ]
        stored = {"bool": True, "uint64": 2**64 - 1, "string": "µm", "int16s": [-1, 2], "int8": -3}
        for name, value in stored.items():
            assert await rig.trend(name, then) == [value, GAP]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tags: [dut.*, dut.levle]", "tags[1]: dut.levle matches no tag; did you mean dut.level?"),
        ("tags: dot.*", "dot.* matches no tag; did you mean dut.*?"),
        ("tags: []", "name at least one tag"),
        ("keep: 7d", "tags: this key is required"),
        ("{tags: dut.*, keep: 0s}", "keep: must be at least 1s"),
        ("{tags: dut.*, max_size: 1kB}", "max_size: must be at least 100kB"),
    ],
)
def test_faults_of_the_section(tmp_path, text, message):
    report = Report()
    root = parse_yaml(text.encode(), Path("bridge.yaml"), report)
    if parsed := root.parse(config.HistorySection):
        config.check(root, parsed, Recording(tmp_path).store)
    [error] = report.errors
    assert message in str(error)
