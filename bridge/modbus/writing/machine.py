"""The rules for writes, as a state machine. It does no I/O and is told the time.

The last thing that an address wrote to a setting, coil or trigger is its *wish*. Writing it again
is a *repeat*, which shares that wish and so gets its answer. Anything else makes a new one.

    OPEN   -> DONE     the sensor confirmed it or holds it, or a newer write overtook it
    OPEN   -> FAILED   the sensor refused or did not answer; for what acts, any failure
    FAILED -> DONE     the read-back shows it after all
    FAILED -> OPEN     the device reconnected; or, after a refusal, the writer changed it otherwise
    DONE   -> OPEN     the device reconnected; or the writer's own write moved the setting, and
                       the value is not just a leftover in the block that did so

Invariants:

1. A request succeeds only if each of its wishes is DONE. The two exceptions are a command block,
   whose status tells instead, and function 23 with nothing but last Good read-backs.
2. Only an OPEN wish is sent, and only what differed from the read-back when the request came. All
   is decided before the first write, so a write's side effects never make the rest of it differ.
3. What acts (a command, or a setting with `acts`) never returns to OPEN, and only the request that
   brought it may send it. It goes out once and promptly, or never.
4. No value is sent once a newer request's value for it has been confirmed.
5. A wish reopens others once per connection at most, so repeats alone come to rest.

A request calls `begin`, `judge` while a step is UNREAD, then `value_to_send`, `attempt` and
`settle` for each step in order, and always `end`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from bridge.modbus.layout import Use
from bridge.modbus.refusal import Code, Refusal, code_of
from bridge.modbus.writing.pieces import Piece
from bridge.modbus.writing.read_backs import ReadBacks
from bridge.modbus.writing.recall import recall_command, recall_setting, reopen_if_outdated
from bridge.modbus.writing.request import Request, Step, Verdict
from bridge.modbus.writing.values import differing, matches, value_of
from bridge.modbus.writing.writer import Cause, Edge, State
from bridge.model.device import Device
from bridge.model.errors import RequestError
from bridge.model.sample import Value
from bridge.model.tag import Tag


class Confirmed(NamedTuple):
    """The newest write that a sensor has confirmed for a setting or element."""

    number: int
    masked: bool


class Snapshot(NamedTuple):
    """A device's read-backs at one moment."""

    number: int
    held: dict[Tag, Value | None]


class Attempt(NamedTuple):
    """A step on its way to the sensor, and how the device stood before."""

    request: Request
    step: Step
    connection: int
    before: Snapshot


class Machine:
    def __init__(self, read_backs: ReadBacks) -> None:
        self._read_backs = read_backs
        self._confirmed: dict[tuple[Tag, int | None], Confirmed] = {}
        self._snapshots = count()
        self._after_last_write: dict[Device, Snapshot] = {}

    def begin(self, request: Request, now: float) -> None:
        for step in request.steps:
            if step.is_setting:
                recall_setting(request, step, self._read_backs.shown_since(step.tag), now)
            else:
                recall_command(request, step, now)
        for step in request.steps:
            if not step.acts:
                reopen_if_outdated(request, step)
            is_taken = step.wish.holders if step.is_setting else step.is_repeat
            step.leads = step.wish.state is State.OPEN and not is_taken
            step.wish.holders += 1

    def judge(self, request: Request) -> list[Step]:
        """Returns the steps that are still UNREAD. A Refusal means that nothing may be sent."""
        settings = (step for step in request.steps if step.is_setting)
        asks_nothing = request.reads and all(map(self._is_last_good, settings))
        for step in request.steps:
            if step.verdict is not Verdict.UNREAD:
                continue
            if not step.is_setting:
                step.verdict = _judge_command(request, step)
            elif asks_nothing and self._is_out_of_reach(request, step):
                step.verdict = _pass_over(step)
            else:
                step.verdict = self._judge_setting(request, step)
        return [step for step in request.steps if step.verdict is Verdict.UNREAD]

    def value_to_send(self, request: Request, step: Step) -> Value | None:
        """Call it while no other write of this setting is under way. Raises a Refusal."""
        if not step.device.connected:
            raise offline(step)
        if step.wish.state is State.FAILED:
            raise Refusal(step.wish.code)
        if step.wish.state is State.DONE:  # by a repeat on another connection
            return None
        held = self._read_backs.held(step.tag)
        # With no read-back to fill an array from, the rest of the request has to do.
        pieces = step.pieces if held is None else step.due
        step.due = [p for p in pieces if not (p.is_blank or self._is_overtaken(request, step, p))]
        with _refusing(step):
            if changed := step.due if step.acts else differing(step.tag, step.due, held):
                return value_of(step.tag, changed, held)
        self._confirm(request, step)
        step.wish.finish(step.device.connection)
        return None

    def attempt(self, request: Request, step: Step) -> Attempt:
        return Attempt(request, step, step.device.connection, self._snapshot(step.device))

    def settle(self, attempt: Attempt, code: Code | None, running: bool = False) -> None:
        """For a step that was sent. It is still `running` if its client left before the answer."""
        request, step, connection, before = attempt
        # What changed while it waited for the line is the doing of the writes before it.
        latest = self._after_last_write.get(step.device, before)
        before = latest if latest.number > before.number else before
        step.wish.finish(connection, code)
        step.wish.was_sent = True
        for tag in _written_by(step):
            shows_nothing_new = running and self._read_backs.held(tag) == before.held.get(tag)
            if shows_nothing_new or self._read_backs.is_unread(tag):
                self._read_backs.outdate(tag)
        self._after_last_write[step.device] = self._snapshot(step.device)
        if code in (None, Code.NO_ANSWER) and not step.wish.has_had_effects:
            step.wish.has_had_effects = True
            self._note_effects(request, step, before)
        if code is None and step.is_setting:
            self._confirm(request, step)

    def end(self, request: Request, code: Code | None, now: float) -> None:
        """`code` is the request's answer. An edge that it did not get to is used up."""
        for step in request.steps:
            step.wish.holders -= 1
            step.wish.asked_at = now
            # A locked value is not asked for yet: a PLC fills its block, and then adds the key.
            locked = step.is_setting and step.device.name in request.locked
            if code and step.acts and step.leads and step.wish.state is State.OPEN and not locked:
                step.wish.finish(step.device.connection, code)

    def _judge_setting(self, request: Request, step: Step) -> Verdict:
        held = self._read_backs.held(step.tag)
        try:
            if step.device.name in request.locked:
                reason = "are locked; write 0xA55A to its unlock first"
                raise Refusal(Code.NOT_ALLOWED, f"the settings of {step.device.name} {reason}")
            with _refusing(step):
                step.due = differing(step.tag, step.pieces, held)
        except Refusal:
            if step.device.connected:
                raise
            raise offline(step) from None
        if not step.device.connected:
            return Verdict.OFFLINE
        if step.wish.state is State.DONE:
            return Verdict.SKIP
        if not step.due and not _counts_although_equal(request, step):
            if not step.is_in_other_hands:
                step.wish.finish(step.device.connection)
            return Verdict.SKIP
        if step.wish.state is State.OPEN and self._must_be_read(request, step):
            return Verdict.UNREAD
        verdict = _judge_action(request, step) if step.acts else Verdict.SEND
        step.due = step.due or step.pieces
        return verdict

    def _is_last_good(self, step: Step) -> bool:
        if _is_an_edge(step) and step.wish.state is not State.DONE:
            return False
        return matches(step.tag, step.pieces, self._read_backs.last_good(step.tag))

    def _is_out_of_reach(self, request: Request, step: Step) -> bool:
        """A scanner must write in order to read, and needs its inputs most at such times."""
        barred = step.device.name in request.locked or not step.device.connected
        return barred or (step.is_repeat and self._read_backs.is_unread(step.tag))

    def _must_be_read(self, request: Request, step: Step) -> bool:
        """Without a read-back, only what the writer has clearly asked for is sent."""
        tag = step.tag
        if self._read_backs.held(tag) is not None or step.wish.edge is Edge.YES:
            return False
        is_change = step.earlier and step.earlier.pieces != step.pieces
        if is_change and not matches(tag, step.pieces, tag.last_usable):
            return False
        if self._read_backs.is_unread(tag):
            return step.acts or step.is_repeat or not request.is_single
        return step.acts and not request.is_single

    def _is_overtaken(self, request: Request, step: Step, piece: Piece) -> bool:
        """Two masks are merged instead, as each leaves the other's bits alone."""
        newest = self._confirmed.get((step.tag, piece.entry.index))
        if newest is None or (newest.masked and piece.keep):
            return False
        return newest.number > request.number

    def _confirm(self, request: Request, step: Step) -> None:
        for piece in step.due:
            key = (step.tag, piece.entry.index)
            mine = Confirmed(request.number, bool(piece.keep))
            self._confirmed[key] = max(mine, self._confirmed.get(key, mine))

    def _snapshot(self, device: Device) -> Snapshot:
        held = {tag: self._read_backs.held(tag) for tag in device.tags.values() if tag.writable}
        return Snapshot(next(self._snapshots), held)

    def _note_effects(self, request: Request, step: Step, before: Snapshot) -> None:
        """Drivers cannot declare every side effect, so the read-backs are compared as well."""
        declared = _written_by(step)
        source = None if step.acts else step.tag
        was = before.held.get(source) if source else None
        for tag, old in before.held.items():
            wish = request.writer.wishes.get(tag)
            if wish is None or tag.spec.acts or tag is source:
                continue
            new = self._read_backs.held(tag)
            may_have_moved = self._read_backs.is_unread(tag) and not wish.is_overridden
            if wish.state is State.FAILED and wish.code is Code.SENSOR_REFUSED:
                wish.reopen()
            elif wish.state is State.DONE and (new != old or may_have_moved):
                is_another_view = tag in declared and step.entry.name in tag.spec.changes
                is_certain = is_another_view or None not in (old, new)
                wish.moved_by = Cause(request.block, source, was, is_certain)


def _judge_command(request: Request, step: Step) -> Verdict:
    if step.leads:
        return Verdict.SEND
    if step.wish.state is not State.DONE and step.entry.use is Use.COMMAND:
        if not step.is_repeat:
            raise not_armed(step)
        request.old_failure = request.old_failure or Refusal(step.wish.code)
    return Verdict.SKIP


def _judge_action(request: Request, step: Step) -> Verdict:
    """A writer that may or may not mean it to act gets neither the action nor a success."""
    wish = step.wish
    if step.leads and (wish.is_replay or (wish.edge is Edge.PERHAPS and not step.due)):
        wish.finish(step.device.connection, Code.NOT_ALLOWED)
    elif step.leads:
        return Verdict.SEND
    advice = "write the invalid pattern and then the value"
    reason = f"{step.tag.path} acts when it is written, and was not sent; to make it act, {advice}"
    request.old_failure = request.old_failure or Refusal(wish.code, reason)
    return Verdict.SKIP


def _pass_over(step: Step) -> Verdict:
    """The wish stays OPEN, to be compared once that is possible. But nothing may act so late."""
    if step.acts:
        step.wish.finish(step.device.connection)
    return Verdict.SKIP


def _is_an_edge(step: Step) -> bool:
    return step.wish.edge is not Edge.NO and not step.wish.is_blank


def _counts_although_equal(request: Request, step: Step) -> bool:
    """A value that may take an older write back needs a turn, to overtake or to follow it."""
    if step.acts:
        return _is_an_edge(step)
    if step.is_repeat or step.wish.is_blank:
        return False
    earlier = step.earlier
    return request.is_single or bool(earlier and earlier.holders and earlier.state is State.OPEN)


def _written_by(step: Step) -> list[Tag]:
    """The tags that a step is declared to change."""
    if not step.is_setting:
        return []
    return [step.tag, *(step.device.tags[name] for name in step.tag.spec.changes)]


@contextmanager
def _refusing(step: Step) -> Iterator[None]:
    try:
        yield
    except RequestError as error:
        raise Refusal(code_of(error), f"{step.tag.path} was not written") from error


def offline(step: Step) -> Refusal:
    return Refusal(Code.NO_ANSWER, f"{step.device.name} is offline")


def not_armed(step: Step) -> Refusal:
    entry = step.entry
    return Refusal(Code.NOT_ALLOWED, f"{entry.path} is not armed; write 0 to {entry.place} first")
