"""A damaged file is set aside, and recording goes on. A file that is too large shrinks."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from bridge.history import archive, writer
from bridge.history.database import Database
from tests.history.test_storage import record, run_sql, size_of
from tests.opcua.history_rig import WAITING, node, raw, recording, section
from tests.rig import until

PAGE = 4096


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(writer, "RETRY", 0.02)


def overwrite(path, start, size=None):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xa5" * (size or path.stat().st_size - start))


def spoil_one_page(path, holding):
    """The page with this sample, which only a read comes across."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(f"CREATE TABLE t (v); INSERT INTO t VALUES ({holding})")
        stored = db.serialize()[-8:]
    overwrite(path, path.read_bytes().index(stored) // PAGE * PAGE, PAGE)


def set_aside(folder):
    return sorted(folder.glob("history-damaged-*.db"))


def loss(rig):
    return rig.store.notices.get("history file", "")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: overwrite(path, 0),
        lambda path: overwrite(path, 5 * PAGE),
        lambda path: path.write_bytes(path.read_bytes()[: 3 * PAGE]),
        lambda path: run_sql(path, "DROP TABLE samples"),
        lambda path: run_sql(path, "DELETE FROM progress"),
    ],
)
async def test_damage_that_is_met_at_the_start(tmp_path, spoil, caplog):
    await record(tmp_path, 1.0)
    spoil(tmp_path / "history.db")
    before = (tmp_path / "history.db").read_bytes()
    async with recording(tmp_path) as rig:
        [aside] = set_aside(tmp_path)
        assert aside.read_bytes() == before
        assert f"set aside as {aside.name}" in loss(rig)
        assert not rig.notice
        rig.publish(2.0)
        assert (await rig.trend())[-2:] == [WAITING, 2.0]
        aside.unlink()
        await until(lambda: not loss(rig))
    assert caplog.text.count("is damaged") == 1


async def test_a_file_that_lacks_the_end_of_its_last_page_is_set_aside(tmp_path):
    await record(tmp_path, *(n + 0.5 for n in range(3000)))
    path = tmp_path / "history.db"
    path.write_bytes(path.read_bytes()[:-100])
    async with recording(tmp_path) as rig:
        assert "its end is cut off" in loss(rig)


def test_an_index_that_leads_to_another_tags_row_gives_no_value(tmp_path):
    path = tmp_path / "history.db"
    with closing(Database(path)) as database:
        database.append([("a.level", 1, 0, 11, 1.5), ("b.level", 2, 0, 11, 99.5)], 2, 1)
    # The row changes its tag while SQLite does not know of the index.
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("PRAGMA writable_schema = ON")
        where = "FROM sqlite_master WHERE name = 'samples_by_time'"
        index = db.execute(f"SELECT * {where}").fetchone()
        db.execute(f"DELETE {where}")
        db.execute("PRAGMA writable_schema = RESET")
        db.execute("UPDATE samples SET tag = 2, value = 99.5 WHERE id = 1")
        db.execute("PRAGMA writable_schema = ON")
        db.execute("INSERT INTO sqlite_master VALUES (?, ?, ?, ?, ?)", index)
    with closing(Database(path)) as database:
        assert database.records("b.level", (0, 0), True, 9)[0].cell == 99.5
        with pytest.raises(archive.Damaged, match="index"):
            database.records("a.level", (0, 0), True, 9)


async def test_damage_that_is_met_by_a_read(tmp_path):
    await record(tmp_path, *(n + 0.5 for n in range(3000)))
    spoil_one_page(tmp_path / "history.db", holding=1500.5)
    async with recording(tmp_path) as rig:
        rig.publish(7.0, name="steady")
        assert not loss(rig)
        [result] = await rig.ask(raw(), node())
        assert result.StatusCode.name == "BadDataUnavailable"
        await rig.history.flush()
        await rig.history.flush()
        assert loss(rig)
        rig.publish(2.0)
        assert await rig.trend() == [WAITING, 2.0]
        assert await rig.trend("steady") == [7.0]
    [aside] = set_aside(tmp_path)
    with closing(sqlite3.connect(aside)) as db:
        assert db.execute("SELECT value FROM samples WHERE id = 2900").fetchone()[0] > 2800


async def test_damage_that_is_met_by_a_write_loses_no_change_that_waited(tmp_path):
    def spoil(database):
        database._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        overwrite(tmp_path / "history.db", PAGE)
        database._db.execute("PRAGMA shrink_memory")

    async with recording(tmp_path) as rig:
        rig.publish(1.0, 2.0)
        await rig.history._archive.run(spoil)
        rig.publish(3.0, 4.0)
        assert {3.0, 4.0} <= set(await rig.trend())
        assert loss(rig)


async def test_a_disk_that_spoils_every_file_is_not_filled_with_them(tmp_path, monkeypatch):
    def spoilt(*_, **__):
        raise archive.Damaged("by this test")

    with monkeypatch.context() as patch:
        patch.setattr(Database, "append", spoilt)
        async with recording(tmp_path) as rig:
            rig.publish(1.0)
            await rig.history.flush()
            assert "Check the disk" in rig.notice
            assert len(set_aside(tmp_path)) == 1
            patch.undo()
            monkeypatch.setattr(archive, "SET_ASIDE_EVERY", 0)
            await until(lambda: not rig.notice)
            assert len(set_aside(tmp_path)) == 2
            assert (await rig.trend())[:2] == [WAITING, 1.0]


async def test_a_damaged_file_that_cannot_be_renamed_is_left_alone(tmp_path, monkeypatch):
    def refuse(path, target):
        raise PermissionError(13, "Permission denied")

    (tmp_path / "history.db").write_bytes(b"\xa5" * PAGE)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", refuse)
        async with recording(tmp_path) as rig:
            assert "cannot be renamed: Permission denied" in rig.notice
            patch.undo()
            await until(lambda: not rig.notice)
    assert [path.read_bytes() for path in set_aside(tmp_path)] == [b"\xa5" * PAGE]


def test_the_file_shrinks_although_every_step_has_more_to_delete(tmp_path):
    def append(first, last):
        database.append([("dut.level", n, 0, 11, n + 0.5) for n in range(first, last)], last, 1)

    with closing(Database(tmp_path / "history.db")) as database:
        append(0, 30_000)
        for first in range(30_000, 40_000, 1000):
            append(first, first + 1000)
            assert database.prune(section(max_size="200kB"))
        assert size_of(tmp_path) <= 200_000
