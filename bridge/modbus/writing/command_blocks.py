"""The registers of command blocks: arguments in; echo, status and result out."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from bridge.modbus.image.shown_tags import ShownTags
from bridge.modbus.map.layout import BlockStatus, Entry, Use
from bridge.modbus.refusal import RefusalLog
from bridge.modbus.writing.pieces import Piece
from bridge.modbus.writing.request import Step
from bridge.modbus.writing.values import element_of
from bridge.modbus.writing.writer import Writer
from bridge.model import errors
from bridge.model.sample import Value

Call = Callable[[Sequence[object]], Awaitable[Value | None]]

_STATUSES = (
    (errors.OutOfRange, BlockStatus.BAD_ARGUMENT),
    (errors.TypeMismatch, BlockStatus.BAD_ARGUMENT),
    (errors.NoAnswer, BlockStatus.NO_ANSWER),
    (errors.Offline, BlockStatus.OFFLINE),
)


class CommandBlocks:
    def __init__(self, shown_tags: ShownTags, refusals: RefusalLog) -> None:
        self._shown_tags = shown_tags
        self._refusals = refusals
        self._parts: dict[tuple[int, int], list[Entry]] = {}
        """By unit, and the address of the trigger."""
        self._shown: dict[Entry, tuple[Writer, asyncio.Task[None] | None]] = {}
        """By trigger: whose request the block reports on, and its task."""
        self._running: set[asyncio.Task[None]] = set()

    def follow(self, entries: Sequence[Entry]) -> None:
        self._parts = {}
        for entry in entries:
            if entry.command_block is not None:
                self._parts.setdefault((entry.unit, entry.command_block), []).append(entry)

    async def stop(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def write_argument(self, piece: Piece, writer: Writer) -> None:
        entry = piece.entry
        assert entry.spec
        writer.arguments[entry] = piece
        self._shown_tags.show(entry, entry.codec.decode(piece.data, entry.spec.type))

    def write_trigger(self, step: Step, writer: Writer, call: Call | None) -> None:
        """Returns at once. The command runs on even if the client then hangs up, as tools do.

        There is no `call` if the request failed before it got here.
        """
        trigger = step.entry
        if not step.leads and writer.wishes.get(trigger, step.wish) is not step.wish:
            return  # the writer has moved on, over another connection
        owner, task = self._shown.get(trigger, (None, None))
        busy = task is not None and not task.done()
        self._shown_tags.show(trigger, step.level)
        if step.leads and call:
            self._start(step, writer, call)
        elif step.leads:
            status = BlockStatus.REFUSED if step.device.connected else BlockStatus.OFFLINE
            self._report(trigger, step.level, status)
            self._shown[trigger] = (writer, None)
        elif step.level and not step.is_repeat:
            self._refusals.note(writer.caller.address, step.not_armed().reason)
            if not busy:
                self._report(trigger, step.level, BlockStatus.NOT_ARMED)
                self._shown[trigger] = (writer, None)
        elif step.level == 0 and owner is writer and not busy:
            self._report(trigger, 0, BlockStatus.IDLE)
            del self._shown[trigger]

    def _start(self, step: Step, writer: Writer, call: Call) -> None:
        self._report(step.entry, step.level, BlockStatus.BUSY)
        task = asyncio.create_task(self._run(step, writer, call, self._arguments(step, writer)))
        task.add_done_callback(self._running.discard)
        self._running.add(task)
        self._shown[step.entry] = (writer, task)

    def _arguments(self, step: Step, writer: Writer) -> list[object]:
        """One that is missing or unsound is None, which no command takes."""
        arguments: list[object] = []
        for entry in self._parts_of(step.entry, Use.ARGUMENT):
            piece = writer.arguments.get(entry)
            try:
                assert entry.spec
                arguments.append(piece and element_of(piece, entry.spec, piece.data))
            except errors.RequestError as error:
                self._refusals.note(writer.caller.address, f"bad {entry.label}", str(error))
                arguments.append(None)
        return arguments

    async def _run(self, step: Step, writer: Writer, call: Call, arguments: list[object]) -> None:
        result = None
        status = BlockStatus.DONE
        try:
            result = await call(arguments)
        except errors.RequestError as error:
            known = (status for kind, status in _STATUSES if isinstance(error, kind))
            status = next(known, BlockStatus.REFUSED)
        if self._shown.get(step.entry) == (writer, asyncio.current_task()):
            self._report(step.entry, step.level, status, result)

    def _report(
        self, trigger: Entry, echo: int, status: BlockStatus, result: Value | None = None
    ) -> None:
        shown = {Use.ECHO: echo, Use.STATUS: int(status), Use.RESULT: result}
        for use, value in shown.items():
            for entry in self._parts_of(trigger, use):
                self._shown_tags.show(entry, value)

    def _parts_of(self, trigger: Entry, use: Use) -> list[Entry]:
        return [entry for entry in self._parts[trigger.unit, trigger.address] if entry.use is use]
