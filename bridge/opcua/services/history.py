"""The HistoryRead service (OPC 10000-4, 5.10.3)."""

from dataclasses import dataclass
from time import monotonic

from asyncua import ua

from bridge.opcua.history.reader import Asker, HistoryReader, bare_result, refusal
from bridge.opcua.services.dispatch import Service, Way
from bridge.opcua.sessions import Session
from bridge.opcua.space.nodes import Space
from bridge.opcua.wire.encoding import at_least_one, encode, results
from bridge.opcua.wire.request import ServiceRequest

LONGEST_READ = 10.0
"""Seconds. A long read is answered in parts, well before its client gives up."""


@dataclass
class HistoryServices:
    space: Space
    reader: HistoryReader | None

    def table(self) -> list[Service]:
        return [Service("HistoryRead", self.read, Way.SLOW)]

    async def read(
        self, session: Session, asked: ua.HistoryReadParameters, request: ServiceRequest
    ) -> bytes:
        pace = session.pace()
        if self.reader:
            now = monotonic()
            answer_by = now + min(LONGEST_READ, (request.deadline - now) / 2)
            found = await self.reader.read(asked, Asker(session.id, pace, request.room, answer_by))
        else:
            nodes = pace.over(at_least_one(asked.NodesToRead))
            found = [bare_result(refusal(self.space, node.NodeId)) async for node in nodes]
        return results([encode(result) async for result in pace.over(found)])
