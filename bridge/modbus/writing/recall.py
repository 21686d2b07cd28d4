"""Tells a repeat from a new wish. It is the machine's first move for every step.

A new wish is OPEN, except that a command's 0 is DONE, and a level without a first 0 has FAILED.
"""

from bridge.modbus.map.layout import Fire
from bridge.modbus.refusal import Code
from bridge.modbus.writing.pieces import Piece
from bridge.modbus.writing.request import Step, WriteRequest
from bridge.modbus.writing.writer import Edge, State, Wish

REMEMBERED_FOR = 10.0


def recall_command(request: WriteRequest, step: Step, now: float) -> None:
    """A coil or trigger fires on a new level other than 0, and only after a first 0."""
    entry = step.entry
    earlier = request.writer.wishes.get(entry)
    step.earlier = earlier
    level = step.pieces[0].merged(earlier.pieces[0].data if earlier else bytes(2))
    pieces = [Piece(entry, level)]
    if earlier and earlier.pieces == pieces:
        step.wish = earlier
        return
    step.wish = Wish(pieces, request.block, request.number, step.device.connection, now)
    if not step.level:
        step.finish()
    if entry.fire is Fire.ALWAYS:
        return
    if earlier or not step.level:
        request.writer.wishes[entry] = step.wish
    else:
        step.finish(Code.NOT_ALLOWED)


def recall_setting(
    request: WriteRequest, step: Step, shown_since: float | None, now: float
) -> None:
    earlier = request.writer.wishes.get(step.tag)
    step.earlier = earlier
    if earlier and earlier.pieces == step.pieces and _stands(earlier, request, step, now):
        step.wish = earlier
    else:
        step.wish = Wish(step.pieces, request.block, request.number, step.device.connection, now)
        # A request that queued in its connection is not the writer's last word.
        if earlier is None or earlier.number <= request.number:
            request.writer.wishes[step.tag] = step.wish
    if step.acts and step.wish.is_blank:
        step.wish.edge = _edge_to_come(request, step, shown_since, now)
        step.wish.block = request.block
    elif step.acts and earlier and not step.is_repeat:
        step.wish.edge = _edge_after(earlier, request, now)
        step.wish.is_replay = earlier.pieces == step.pieces and not request.is_single


def _stands(wish: Wish, request: WriteRequest, step: Step, now: float) -> bool:
    """After a pause the same value is a new wish. But no pause turns a failed edge into success."""
    if wish.holders or now - wish.asked_at < REMEMBERED_FOR:
        return True
    failed = step.acts and wish.state is State.FAILED
    return failed and (wish.edge is not Edge.NO or not request.is_single)


def _edge_to_come(request: WriteRequest, step: Step, shown_since: float | None, now: float) -> Edge:
    """The invalid pattern arms a setting that acts, unless the PLC may have read it from there.

    A PLC that writes back what it reads goes from invalid to the value after every outage.
    """
    earlier = step.earlier
    if step.is_repeat and step.wish.edge is Edge.YES:
        return Edge.YES
    if shown_since is not None:
        wrote_a_value_since = earlier and not earlier.is_blank and earlier.asked_at > shown_since
        if wrote_a_value_since or now - shown_since >= REMEMBERED_FOR:
            return Edge.YES
    uses_edges = earlier and earlier.edge is not Edge.NO
    return Edge.PERHAPS if uses_edges or request.is_single else Edge.NO


def _edge_after(earlier: Wish, request: WriteRequest, now: float) -> Edge:
    if not earlier.is_blank:
        return Edge.NO
    if earlier.block == request.block and now - earlier.asked_at < REMEMBERED_FOR:
        return earlier.edge
    return Edge.PERHAPS if request.is_single else Edge.NO
