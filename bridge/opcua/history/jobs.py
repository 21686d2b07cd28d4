"""What is left to read for one node, and how a response is filled with it."""

from dataclasses import dataclass, field, replace
from time import thread_time
from typing import Protocol, Self

from asyncua import ua

from bridge.history.database import Database
from bridge.history.records import Record
from bridge.model.budget import SLICE
from bridge.opcua.values import Status

_PIECE = 2 * SLICE
"""Seconds on the database's thread at a time. Handing over a shorter piece would cost too much."""


class Paged(Protocol):
    """Any query of `bridge.history`."""

    def page(self, database: Database, most: int) -> tuple[list[Record], Self | None]: ...

    def after(self, record: Record, /) -> Self: ...


class Encoder(Protocol):
    @property
    def type_id(self) -> int:
        """Of the structure that holds the list of entries."""

    @property
    def batch(self) -> int:
        """How many records it encodes in about a slice."""

    def encode(self, record: Record) -> bytes | None:
        """None if the client does not want this record. It runs on the database's thread."""


@dataclass(frozen=True)
class Job:
    node: ua.NodeId
    query: Paged
    encoder: Encoder
    per_page: int = 0
    """The client's limit on entries, if it has one."""
    bulk: object = None
    """Something large from the request, such as a list of times, which the job keeps alive."""


@dataclass
class Page:
    """One node's part of a response."""

    job: Job | None
    """What is left to read."""
    status: int = Status.Good
    type_id: int = 0
    entries: list[bytes] = field(default_factory=list)
    size: int = 0


class Filling:
    """Shares a response's entries and bytes among its pages, and fills them one after the other.

    Each response makes headway: an entry that exceeds its node's share of the bytes is still taken
    if it is the node's first, and fits at all.
    """

    def __init__(self, pages: list[Page], entries: int, room: int) -> None:
        self._open = [page for page in reversed(pages) if page.job]
        self._share = max(1, entries // max(1, len(self._open)))
        self._whole_room = room
        self._room = room
        """What the pages that are finished have left."""

    @property
    def finished(self) -> bool:
        return not self._open

    def work(self, database: Database) -> None:
        """Do one short piece."""
        until = thread_time() + _PIECE
        while self._open and thread_time() < until:
            if not self._extend(self._open[-1], database):
                self._room -= self._open.pop().size

    def _extend(self, page: Page, database: Database) -> bool:
        """Returns whether the page can take more."""
        job = page.job
        if job is None:
            return False
        most = min(self._share, job.per_page or self._share)
        records, rest = job.query.page(database, min(most - len(page.entries), job.encoder.batch))
        fair = self._room // len(self._open)
        for at, record in enumerate(records):
            if (entry := job.encoder.encode(record)) is None:
                continue
            if page.size + len(entry) > (fair if page.entries else self._room):
                if len(entry) > self._whole_room and not page.entries:
                    page.status = Status.BadResponseTooLarge
                    page.job = None
                elif at:
                    page.job = replace(job, query=job.query.after(records[at - 1]))
                return False
            page.entries.append(entry)
            page.size += len(entry)
        page.job = replace(job, query=rest) if rest else None
        return rest is not None and len(page.entries) < most
