"""Takes each request to its service, and each failure back as a status."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from enum import Enum, auto
from functools import partial
from math import inf
from time import monotonic
from typing import Any, NamedTuple

from asyncua import ua

from bridge.model.budget import Pace
from bridge.opcua import limits
from bridge.opcua.services.diagnostics import Diagnostics
from bridge.opcua.sessions import Session, Sessions
from bridge.opcua.values import Fault, Status
from bridge.opcua.wire.channel import SecureChannel
from bridge.opcua.wire.decoding import Body
from bridge.opcua.wire.request import ServiceRequest

log = logging.getLogger(__name__)

_ACTIONS = ("Write", "Call")
"""They have 2 s to reach their sensor, so they never wait for the budget."""
_SHORT_READ = 1024
"""Bytes. Clients check their connection with such reads, so these overtake the session's others."""

_Work = Callable[[], Awaitable[bytes | None]]


class Way(Enum):
    OPEN = auto()
    """Needs no activated session. Takes the request and its parameters."""
    QUICK = auto()
    """Takes the session and the parameters. A session's run in order, under the budget."""
    SLOW = auto()
    """Also takes the request. It has a task of its own, as it waits for a sensor or the disk."""
    DEFERRED = auto()
    """Takes the session, the parameters and the request, which it may answer later. It runs at
    once, so it must be short."""


class Service(NamedTuple):
    name: str
    run: Callable[..., Awaitable[bytes | None]]
    way: Way = Way.QUICK

    def type_id(self, direction: str) -> int:
        return int(getattr(ua.ObjectIds, f"{self.name}{direction}_Encoding_DefaultBinary"))


class Dispatcher:
    def __init__(
        self, sessions: Sessions, services: list[Service], diagnostics: Diagnostics
    ) -> None:
        self._diagnostics = diagnostics
        self._sessions = sessions
        self._services = {ua.NodeId(service.type_id("Request")): service for service in services}

    async def handle(
        self, channel: SecureChannel, request_id: int, body: Body, arrived: float
    ) -> None:
        service = self._services.get(body.take(ua.NodeId))
        failed = partial(self._diagnostics.note_refusal, service.name if service else "")
        request = ServiceRequest(channel, request_id, body.take(ua.RequestHeader), arrived, failed)
        if service is None:  # node management, queries, history updates, server registration
            request.fail(Status.BadServiceUnsupported)
        else:
            await _answer(service, request, partial(self._run, service, request, body))

    async def _run(self, service: Service, request: ServiceRequest, body: Body) -> bytes | None:
        if service.way is Way.OPEN:
            pace = self._sessions.budget.pace(request.channel.peer.host)
            return await service.run(request, await body.parameters(service.name, 100, pace))
        session = self._sessions.of(request)
        if service.way is Way.QUICK:
            run = partial(self._run_in_line, service, session, request, body)
            await session.lineup.add(request, len(body), _answer(service, request, run))
            return None
        if service.way is Way.SLOW and service.name not in _ACTIONS:
            run = partial(self._run_slowly, service, session, request, body)
            _start_job(service, session, request, run)
            return None
        parameters = await _decode(service, body, session.haste())
        self._sessions.of(request)  # again: others have had their turn meanwhile
        if service.way is Way.DEFERRED:
            return await service.run(session, parameters, request)
        _start_job(service, session, request, partial(service.run, session, parameters, request))
        return None

    async def _run_in_line(
        self, service: Service, session: Session, request: ServiceRequest, body: Body
    ) -> bytes | None:
        """If the session ends or moves meanwhile, it cancels this."""
        free = self._sessions.budget.starts_free(session.client)
        overtakes = free and service.name == "Read" and len(body) <= _SHORT_READ
        async with nullcontext() if overtakes else session.lineup.order:
            await request.channel.drain()  # answers must not pile up for a client that takes none
            pace = session.haste() if overtakes else session.pace()
            if not free:
                await pace.turn()
            parameters = await _decode(service, body, pace)
            return await service.run(self._sessions.of(request), parameters)

    async def _run_slowly(
        self, service: Service, session: Session, request: ServiceRequest, body: Body
    ) -> bytes | None:
        pace = session.pace()
        await pace.turn()
        return await service.run(session, await _decode(service, body, pace), request)


async def _decode(service: Service, body: Body, pace: Pace) -> Any:
    most = limits.NODES_PER_WRITE if service.way is Way.SLOW else limits.NODES_PER_REQUEST
    return await body.parameters(service.name, most, pace)


def _start_job(service: Service, session: Session, request: ServiceRequest, work: _Work) -> None:
    if len(session.jobs) >= limits.SLOW_REQUESTS:
        raise Fault(Status.BadResourceUnavailable)

    async def run() -> bytes | None:
        # Once the client has given up, a write that still waits must not be sent.
        patience = None if request.deadline == inf else request.deadline - monotonic()
        try:
            async with asyncio.timeout(patience):
                return await work()
        except TimeoutError:
            raise Fault(Status.BadTimeout) from None

    job = asyncio.create_task(_answer(service, request, run), name=f"opcua {service.name}")
    session.jobs[job] = request
    job.add_done_callback(session.jobs.pop)


async def _answer(service: Service, request: ServiceRequest, run: _Work) -> None:
    try:
        if (body := await run()) is not None:
            request.reply(service.type_id("Response"), body)
    except Fault as fault:
        request.fail(fault.code)
    except Exception:
        log.exception("%s failed", service.name)
        request.fail(Status.BadInternalError)
