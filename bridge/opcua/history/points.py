"""The continuation points of one session."""

import secrets

from asyncua import ua

from bridge.opcua.history.jobs import Job
from bridge.opcua.values import Fault, Status

POINT_BYTES = 16
MAX_BULKY = 50
"""Requests for events or for values at given times that may have points at once."""


class Points:
    def __init__(self, most: int) -> None:
        self._most = most
        self._jobs: dict[bytes, Job] = {}
        """The oldest first."""

    def take(self, point: bytes, node: ua.NodeId) -> Job:
        if point not in self._jobs or self._jobs[point].node != node:
            raise Fault(Status.BadContinuationPointInvalid)
        return self._jobs.pop(point)

    def release(self, point: bytes) -> bool:
        return self._jobs.pop(point, None) is not None

    def give(self, jobs: list[Job]) -> list[bytes]:
        """A point for each job of one response, as far as there are any. Older ones give way."""
        given = {secrets.token_bytes(POINT_BYTES): job for job in jobs[: self._most]}
        self._jobs |= given
        for point in list(self._jobs)[: -self._most]:
            del self._jobs[point]
        if any(job.bulk is not None for job in jobs):
            self._limit_bulk()
        return list(given)

    def _limit_bulk(self) -> None:
        newest_first = (job.bulk for job in reversed(self._jobs.values()) if job.bulk is not None)
        if surplus := set(list(dict.fromkeys(map(id, newest_first)))[MAX_BULKY:]):
            self._jobs = {p: job for p, job in self._jobs.items() if id(job.bulk) not in surplus}
