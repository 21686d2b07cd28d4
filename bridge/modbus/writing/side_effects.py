"""Which other settings a write has moved, and whether their old values are wanted back.

Drivers cannot declare every side effect, so the read-backs before and after are compared as well.
"""

from itertools import count
from typing import NamedTuple

from bridge.modbus.writing.read_backs import ReadBacks
from bridge.modbus.writing.request import Step, WriteRequest
from bridge.modbus.writing.values import matches
from bridge.modbus.writing.writer import Cause
from bridge.model.device import Device
from bridge.model.sample import Value
from bridge.model.tag import Tag


class Snapshot(NamedTuple):
    """A device's read-backs at one moment. A later one has a higher number."""

    number: int
    held: dict[Tag, Value | None]


class SideEffects:
    def __init__(self, read_backs: ReadBacks) -> None:
        self._read_backs = read_backs
        self._numbers = count()
        self._after_last_write: dict[Device, Snapshot] = {}

    def snapshot(self, device: Device) -> Snapshot:
        held = {tag: self._read_backs.held(tag) for tag in device.tags.values() if tag.writable}
        return Snapshot(next(self._numbers), held)

    def note_write(self, step: Step, before: Snapshot, running: bool) -> Snapshot:
        """Returns how the device stood when the step's turn came.

        What changed while it waited for the line is the doing of the writes before it.
        """
        latest = self._after_last_write.get(step.device, before)
        before = latest if latest.number > before.number else before
        for tag in step.written_tags:
            shows_nothing_new = running and self._read_backs.held(tag) == before.held.get(tag)
            if shows_nothing_new or self._read_backs.is_unread(tag):
                self._read_backs.outdate(tag)
        self._after_last_write[step.device] = self.snapshot(step.device)
        return before

    def cause(self, request: WriteRequest, step: Step, before: Snapshot, tag: Tag) -> Cause | None:
        """The step as a cause, if it has moved `tag` or may have."""
        old = before.held[tag]
        new = self._read_backs.held(tag)
        is_overridden = request.writer.wishes[tag].is_overridden
        if new == old and (is_overridden or not self._read_backs.is_unread(tag)):
            return None
        is_another_view = tag in step.written_tags and step.entry.name in tag.spec.changes
        is_certain = is_another_view or None not in (old, new)
        if step.acts:
            return Cause(request.block, None, None, is_certain)
        return Cause(request.block, step.tag, before.held.get(step.tag), is_certain)


def is_asked_anew(request: WriteRequest, step: Step, cause: Cause) -> bool:
    """In the block that moved it, a value is a leftover, and sending it would undo the cause.

    That ends when the block takes the cause back, or changes it again beside a chosen value.
    """
    if request.block != cause.block:
        return True
    for other in request.steps:
        is_new = other.is_setting and not (other.is_repeat or other.wish.is_blank)
        if is_new and other.tag is cause.tag:
            is_another_view = other.tag.spec.name in step.tag.spec.changes
            is_chosen = step.wish.was_sent and not is_another_view
            return is_chosen or matches(other.tag, other.pieces, cause.old)
    return False
