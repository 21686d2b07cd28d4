"""Whether a PLC means a setting to act, or is only writing back what it has read.

A PLC that writes back goes from the invalid pattern to the value after every outage, just as one
that homes does. Time cannot tell them apart, since a write-back may lag. Two signs can:

- the address has read both the pattern and the value there, and
- other settings of the block went to the pattern or came back from it too.

With neither it acts. With both it asks for nothing. With one it is refused.
"""

from bridge.modbus.writing.request import Step, WriteRequest
from bridge.modbus.writing.values import matches
from bridge.modbus.writing.writer import REMEMBERED_FOR, Edge, State


def weigh(request: WriteRequest, step: Step, now: float) -> None:
    """For a setting that acts, once every step of the request has its wish."""
    wish = step.wish
    earlier = step.earlier
    if wish.is_blank:
        _weigh_blank(request, step)
        return
    is_copy = request.writer.readings_of(step.tag).catch_up(step.pieces)
    if not step.is_repeat:
        wish.is_copy = is_copy
        wish.follows_a_copy = earlier is not None and earlier.is_blank and earlier.is_copy
        wish.edge = _edge(request, step, now)
        is_back = earlier is not None and earlier.pieces == step.pieces and not request.is_single
        wish.is_replay = (is_copy or is_back) and wish.edge is not Edge.YES
    elif wish.is_a_copied_edge and _others_return(request, step):
        wish.edge = Edge.NO  # settings are read one by one, so the second sign may come late


def _weigh_blank(request: WriteRequest, step: Step) -> None:
    """How the invalid pattern began counts for as long as the writer stays at it."""
    wish = step.wish
    earlier = step.earlier
    readings = request.writer.readings_of(step.tag)
    wish.block = request.block
    if earlier is None or not earlier.is_blank:
        wish.is_copy = readings.catch_up(step.pieces)
        wish.has_company = any(other.wish.is_blank for other in _turning(request, step))
        return
    wish.is_copy = earlier.is_copy
    wish.has_company = earlier.has_company or _others_return(request, step)
    if not wish.is_copy and not wish.has_company:  # it holds the pattern whatever it reads
        readings.keep_only_the_last()


def _edge(request: WriteRequest, step: Step, now: float) -> Edge:
    earlier = step.earlier
    if earlier is None:
        return Edge.NO
    if not earlier.is_blank:  # no pause turns an edge that met the lock into a success
        is_owed = earlier.is_an_edge and earlier.state is not State.DONE
        return Edge.PERHAPS if is_owed and earlier.pieces == step.pieces else Edge.NO
    was_read = step.wish.is_a_copied_edge
    has_company = earlier.has_company or _others_return(request, step)
    if was_read or has_company:
        return Edge.NO if was_read and has_company else Edge.PERHAPS
    if earlier.block == request.block and now - earlier.asked_at < REMEMBERED_FOR:
        return Edge.YES
    return Edge.PERHAPS


def _turning(request: WriteRequest, step: Step) -> list[Step]:
    """The device's other settings that go to the invalid pattern, or leave it."""
    others = (s for s in request.steps if s.is_setting and s.device is step.device)
    return [
        other
        for other in others
        if other is not step and other.earlier and other.earlier.is_blank != other.wish.is_blank
    ]


def _others_return(request: WriteRequest, step: Step) -> bool:
    """Another setting goes from the invalid pattern to its read-back."""
    return any(
        not other.wish.is_blank and matches(other.tag, other.pieces, other.tag.last_usable)
        for other in _turning(request, step)
    )
