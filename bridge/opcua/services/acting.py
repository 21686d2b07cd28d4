"""Write and Call: both return the sensor's verdict."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import time
from typing import Any, TypeVar

from asyncua import ua

from bridge.model.audit import AuditEntry, Caller
from bridge.model.device import Ticket
from bridge.model.errors import OutOfRange, RequestError, TypeMismatch
from bridge.model.field import Field
from bridge.model.text import format_value
from bridge.model.types import DataType
from bridge.opcua.services.dispatch import Service, Way
from bridge.opcua.services.methods import StandardMethods, check_argument_count
from bridge.opcua.sessions import Session
from bridge.opcua.space.commands import Argument, Command
from bridge.opcua.space.nodes import ATTRIBUTES, Attribute, Ids, Node, Space, parse_span
from bridge.opcua.space.variables import DeviceTag
from bridge.opcua.values import Fault, Status, error_code, variant
from bridge.opcua.wire.encoding import at_least_one, encode, results, uint32
from bridge.opcua.wire.request import ServiceRequest

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass
class ActionServices:
    space: Space
    methods: StandardMethods

    def table(self) -> list[Service]:
        return [Service("Write", self.write, Way.SLOW), Service("Call", self.call, Way.SLOW)]

    async def write(
        self, session: Session, asked: ua.WriteParameters, request: ServiceRequest
    ) -> bytes:
        writes = asked.NodesToWrite
        order = list(range(len(writes)))
        if len({one.NodeId for one in writes}) == len(writes):
            # A client that gathers writes into one request may put a trigger before its arguments.
            order.sort(
                key=lambda at: not isinstance(self.space.nodes.get(writes[at].NodeId), Argument)
            )
        perform = partial(self._write, session, request.arrived)
        answers = await _all([writes[at] for at in order], perform, uint32)
        return results([answer for _, answer in sorted(zip(order, answers, strict=True))])

    async def _write(self, session: Session, arrived: float, asked: ua.WriteValue) -> bytes:
        node = self.space.find(asked.NodeId)
        if asked.AttributeId not in ATTRIBUTES[node.node_class]:
            raise Fault(Status.BadAttributeIdInvalid)
        if asked.AttributeId != Attribute.Value or node.tag is None:
            raise Fault(Status.BadNotWritable)
        value = _plain(asked.Value.Value, node.tag.spec)
        status = asked.Value.StatusCode
        # A sensor takes an array whole, and has nowhere to keep a status.
        if parse_span(asked.IndexRange) or (status and not status.is_good()):
            _audit_unsupported(node, value, session.caller)
            raise Fault(Status.BadWriteNotSupported)
        async with _in_line(session, node):
            await node.write(value, session.caller, Ticket(arrived))
        return uint32(Status.Good)

    async def call(
        self, session: Session, asked: ua.CallParameters, request: ServiceRequest
    ) -> bytes:
        perform = partial(self._call, session, request.arrived)
        return results(await _all(asked.MethodsToCall, perform, _not_called))

    async def _call(self, session: Session, arrived: float, asked: ua.CallMethodRequest) -> bytes:
        target = self.space.find(asked.ObjectId)
        method = self._method(target, asked.MethodId)
        arguments = asked.InputArguments
        if isinstance(method, Command):
            async with _in_line(session, method):
                return await _run(method, arguments, session.caller, Ticket(arrived))
        outputs = await self.methods.call(session, target, method, arguments)
        return encode(ua.CallMethodResult(OutputArguments=outputs))

    def _method(self, target: Node, method_id: ua.NodeId) -> Node:
        """The object's own method, named by its NodeId or by that of its type's declaration."""
        method = self.space.nodes.get(method_id)
        if method is not None and method.node_class == ua.NodeClass.Method:
            if method in target.targets(Ids.HasComponent, Ids.Organizes):
                return method
            types = target.definition.lineage() if target.definition else ()
            if any(method in kind.children() for kind in types):
                return target.child(method.name.Name) or method
        raise Fault(Status.BadMethodInvalid)


def _in_line(session: Session, node: Node) -> asyncio.Semaphore:
    return session.lane(str(node.id.Identifier).partition(".")[0])


async def _all(
    operations: Sequence[T],
    perform: Callable[[T], Awaitable[bytes]],
    failed: Callable[[int], bytes],
) -> list[bytes]:
    """Start all at once and in order.

    Each line serves them first come, first served. So the order holds for each device, and a slow
    device holds up no other.
    """

    async def settle(operation: T) -> bytes:
        try:
            return await perform(operation)
        except Fault as fault:
            return failed(fault.code)
        except RequestError as error:
            return failed(error_code(error))
        except Exception:  # the others still need their verdicts
            log.exception("a write or call failed")
            return failed(Status.BadInternalError)

    return await asyncio.gather(*map(settle, at_least_one(operations)))


def _plain(given: ua.Variant | None, field: Field) -> Any:
    """Types that no tag has stay as they are, and fail the tag's own check."""
    value = None if given is None else given.Value
    if isinstance(value, bytes) and field.length and field.type is DataType.UINT8:
        return list(value)
    return value


def _audit_unsupported(node: Node, value: object, caller: Caller) -> None:
    if isinstance(node, DeviceTag):
        old = format_value(node.tag.spec, node.tag.sample.value)
        why = "refused: only a whole value can be written, and no status"
        node.device.audit.record(
            AuditEntry(time(), caller, node.tag.path, old, f"{value!r:.200}", why)
        )


async def _run(command: Command, given: list[ua.Variant], caller: Caller, ticket: Ticket) -> bytes:
    fields = command.spec.arguments
    result_field = command.spec.result
    arguments = [_plain(one, field) for one, field in zip(given, fields, strict=False)]
    arguments += [one.Value for one in given[len(fields) :]]
    try:
        result = await command.run(arguments, caller, ticket)
    except (OutOfRange, TypeMismatch) as error:
        check_argument_count(len(arguments), len(fields))
        verdicts = list(map(_verdict, fields, arguments))
        return encode(ua.CallMethodResult(ua.StatusCode(error_code(error)), verdicts))
    outputs = [variant(result_field, result)] if result_field else []
    return encode(ua.CallMethodResult(OutputArguments=outputs))


def _verdict(field: Field, argument: object) -> ua.StatusCode:
    try:
        field.check(argument)
    except RequestError as error:
        return ua.StatusCode(error_code(error))
    return ua.StatusCode()


def _not_called(status: int) -> bytes:
    return encode(ua.CallMethodResult(ua.StatusCode(status)))
