"""Takes each request to its service, and each failure back as a status."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from enum import Enum, auto
from functools import partial
from math import inf
from time import monotonic
from typing import Any, NamedTuple

from asyncua import ua

from bridge.model.budget import Haste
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


class Way(Enum):
    OPEN = auto()
    """Needs no activated session. Takes the request and its parameters."""
    QUICK = auto()
    """Takes the session and the parameters. A connection's quick requests run in turn."""
    SLOW = auto()
    """Also takes the request. It has a task of its own, as it waits for a sensor or the disk."""
    DEFERRED = auto()
    """Takes the session, the parameters and the request, which it answers later."""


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
        pace = self._sessions.of(request).pace()
        if service.name in _ACTIONS:
            pace = Haste(self._sessions.budget, None)
        most = limits.NODES_PER_WRITE if service.way is Way.SLOW else limits.NODES_PER_REQUEST
        parameters = await body.parameters(service.name, most, pace)
        session = self._sessions.of(request)  # again: others have had their turn meanwhile
        if service.way is Way.QUICK:
            return await service.run(session, parameters)
        if service.way is Way.DEFERRED:
            return await service.run(session, parameters, request)
        _start_job(service, session, parameters, request)
        return None


def _start_job(
    service: Service, session: Session, parameters: Any, request: ServiceRequest
) -> None:
    if len(session.jobs) >= limits.SLOW_REQUESTS:
        raise Fault(Status.BadResourceUnavailable)

    async def run() -> bytes | None:
        # Once the client has given up, a write that still waits must not be sent.
        patience = None if request.deadline == inf else request.deadline - monotonic()
        try:
            async with asyncio.timeout(patience):
                return await service.run(session, parameters, request)
        except TimeoutError:
            raise Fault(Status.BadTimeout) from None

    job = asyncio.create_task(_answer(service, request, run), name=f"opcua {service.name}")
    session.jobs[job] = request
    job.add_done_callback(session.jobs.pop)


async def _answer(
    service: Service, request: ServiceRequest, run: Callable[[], Awaitable[bytes | None]]
) -> None:
    try:
        if (body := await run()) is not None:
            request.reply(service.type_id("Response"), body)
    except Fault as fault:
        request.fail(fault.code)
    except Exception:
        log.exception("%s failed", service.name)
        request.fail(Status.BadInternalError)
