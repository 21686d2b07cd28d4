"""Moves the recorded changes into the archive, and says when it cannot."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

from bridge.history.archive import Archive, Replaced, Unavailable
from bridge.history.config import HistorySection
from bridge.history.database import Database
from bridge.history.recorder import Recorder, now

log = logging.getLogger(__name__)

INTERVAL = 0.4
"""Seconds between writes: a crash loses this, and the time that one write takes."""
RETRY = 2.0
BATCH = 10_000
NOTICE = "history"
LOSS_NOTICE = "history file"


class ArchiveWriter:
    def __init__(
        self, section: HistorySection, recorder: Recorder, archive: Archive, notices: dict[str, str]
    ) -> None:
        self.section = section
        self.failing = False
        self._recorder = recorder
        self._archive = archive
        self._notices = notices
        self._began = now()
        self._openings = 0
        self._tidy = True
        self._wake = asyncio.Event()
        self._waiters: list[asyncio.Future[None]] = []
        self._ending = False

    async def run(self) -> None:
        """Never cancel it while it works: it could not tell whether its batch was stored."""
        while True:
            last = self._ending
            waiters = self._waiters
            self._waiters = []
            self._wake.clear()
            await self._round()
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)
            if last:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY if self.failing else INTERVAL * self._tidy):
                    await self._wake.wait()

    def end(self) -> None:
        """`run` returns after one more round."""
        self._ending = True
        self._wake.set()

    async def flush(self) -> None:
        """Wait until all that has been recorded so far is stored, or has failed to be."""
        waiter = asyncio.get_running_loop().create_future()
        self._waiters = [*(w for w in self._waiters if not w.done()), waiter]
        self._wake.set()
        await waiter

    async def _round(self) -> None:
        try:
            try:
                await self._write_waiting()
            except Replaced:
                await self._write_waiting()
        except Unavailable as fault:
            self._fail(str(fault))
        except Exception as error:
            if not self.failing:
                log.exception("history failed")
            self._fail(f"{error!r}")
        else:
            self.failing = False
            if self._recorder.overflowed:
                self._say("history is missing values: the disk is too slow for so many changes")
            elif self._notices.pop(NOTICE, None):
                log.info("history is being recorded again")
        if self._archive.loss:
            self._notices[LOSS_NOTICE] = self._archive.loss
        else:
            self._notices.pop(LOSS_NOTICE, None)

    async def _write_waiting(self) -> None:
        recorder = self._recorder
        if self.failing or self._openings != self._archive.openings or not self._openings:
            await self._follow_opening()
        alive = recorder.tick()
        left = len(recorder.waiting)
        while True:
            # A batch is a small part of `max_size`, so that there is always room for the next.
            batch = recorder.waiting[: min(left, BATCH, self.section.max_size // 2000)]
            left -= len(batch)
            append = partial(
                Database.append,
                changes=batch,
                alive=max(change[1] for change in batch) if left else alive,
                keep=self.section.keep,
            )
            await self._archive.run(append)
            recorder.forget(batch)
            self._tidy = not await self._archive.run(partial(Database.prune, section=self.section))
            if not left:
                return

    async def _follow_opening(self) -> None:
        newest = await self._archive.run(lambda db: max(db.alive, db.newest_time()))
        if self._openings == self._archive.openings:
            return
        if self._openings:
            self._recorder.restate()  # it may be another file, which knows no current values
        elif newest >= self._began:
            self._recorder.expect_overlap(newest)  # the clock went back since the last run
        self._openings = self._archive.openings

    def _fail(self, why: str) -> None:
        self.failing = True
        self._say(f"history has stopped: {why}")

    def _say(self, notice: str) -> None:
        if self._notices.get(NOTICE) != notice:
            self._notices[NOTICE] = notice
            log.error("%s", notice)
