"""Keeps the database on a thread of its own, and turns its failures into plain words."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from bridge.history.database import Database
from bridge.history.schema import Unusable

T = TypeVar("T")

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Unavailable(Exception):
    """The message says why, and what to do."""


class Archive:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.openings = 0
        self._thread = ThreadPoolExecutor(1, "history")
        self._database: Database | None = None
        self._inode: int | None = None
        self._refused: tuple[object, str] | None = None
        """A file that is not touched again until it has been replaced, and why."""

    async def run(self, job: Callable[[Database], T]) -> T:
        """Jobs run one at a time, in order. Raises Unavailable."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._run, job)

    async def close(self) -> None:
        closed = self._thread.submit(self._close)
        self._thread.shutdown(wait=False)
        await asyncio.shield(asyncio.wrap_future(closed))

    def _run(self, job: Callable[[Database], T]) -> T:
        try:
            return job(self._open())
        except Unusable as fault:
            raise self._refuse(str(fault)) from None
        except sqlite3.Error as error:
            raise self._explain(error) from None
        except OSError as error:
            raise Unavailable(f"cannot use {error.filename}: {error.strerror}") from None

    def _open(self) -> Database:
        stamp = self._stamp()
        if self._refused and self._refused[0] == stamp:
            raise Unavailable(self._refused[1])
        if self._database is None or stamp is None or stamp[0] != self._inode:
            self._close()
            self._database = Database(self.path)
            self._inode = self.path.stat().st_ino
            self.openings += 1
        return self._database

    def _close(self) -> None:
        database = self._database
        self._database = None
        if database:
            database.close()

    def _stamp(self) -> tuple[int, int, int] | None:
        if not self.path.exists():
            return None
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _refuse(self, why: str) -> Unavailable:
        self._close()
        self._refused = (self._stamp(), f"{self.path} {why}")
        return Unavailable(self._refused[1])

    def _explain(self, error: sqlite3.Error) -> Unavailable:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _DAMAGE:
            return self._refuse(f"is damaged ({error}). Move it away, and a new one is begun")
        if code == sqlite3.SQLITE_FULL:
            return Unavailable(f"the disk of {self.path} is full. Free some space")
        if code == sqlite3.SQLITE_BUSY:
            return Unavailable(
                f"another program holds {self.path}. Give each bridge its own data_dir"
            )
        if code != sqlite3.SQLITE_IOERR:
            self._close()  # a file that was opened read-only stays so
        return Unavailable(
            f"cannot write {self.path} ({error}). Check permissions, and whether the disk is full"
        )
