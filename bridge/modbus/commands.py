"""Command coils and command blocks. They fire on a change, never on a level."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from bridge.modbus.layout import BlockStatus, Entry, Fire, Use
from bridge.modbus.refusal import Code, Refusal, RefusalLog, code_of
from bridge.modbus.sources import Sources
from bridge.modbus.writer import Piece, Writer
from bridge.model import errors
from bridge.model.device import Ticket, ticket
from bridge.model.sample import Value

_STATUSES = (
    (errors.OutOfRange, BlockStatus.BAD_ARGUMENT),
    (errors.TypeMismatch, BlockStatus.BAD_ARGUMENT),
    (errors.NoAnswer, BlockStatus.NO_ANSWER),
    (errors.Offline, BlockStatus.OFFLINE),
)


class Pulse(NamedTuple):
    """What a writer has put in a command coil or trigger."""

    entry: Entry
    level: int
    armed: bool
    fires: bool


def take_pulse(piece: Piece, writer: Writer) -> Pulse:
    """Uses the edge up, whatever becomes of the request: it must not fire in a later one."""
    entry = piece.entry
    before = writer.levels.get(entry)
    level = int.from_bytes(piece.merged((before or 0).to_bytes(2, "big")), "big")
    if entry.fire is Fire.ALWAYS:
        return Pulse(entry, level, armed=True, fires=bool(level))
    if before is None and level:
        return Pulse(entry, level, armed=False, fires=False)
    writer.levels[entry] = level
    return Pulse(entry, level, armed=True, fires=level not in (0, before))


class Commands:
    def __init__(self, sources: Sources, refusals: RefusalLog) -> None:
        self._sources = sources
        self._refusals = refusals
        self._parts: dict[tuple[int, int | None], list[Entry]] = {}
        self._shown: dict[Entry, tuple[Writer, asyncio.Task[None] | None]] = {}
        """By trigger: whose request the block reports on, and its task."""
        self._running: set[asyncio.Task[None]] = set()

    def follow(self, entries: Sequence[Entry]) -> None:
        self._parts = {}
        for entry in entries:
            if entry.block is not None:
                self._parts.setdefault((entry.unit, entry.block), []).append(entry)

    async def stop(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def write_coil(self, pulse: Pulse, writer: Writer, arrived: float) -> None:
        """Returns once the sensor has confirmed, or raises a Refusal."""
        if pulse.entry.fire is Fire.EDGE:
            self._sources.show(pulse.entry, pulse.level)
        if pulse.fires:
            try:
                await self._call(pulse.entry, [], writer, arrived)
            except errors.RequestError as error:
                raise Refusal(code_of(error)) from None

    def write_argument(self, piece: Piece, writer: Writer) -> None:
        entry = piece.entry
        assert entry.spec
        writer.arguments[entry] = entry.codec.decode(piece.data, entry.spec.type)
        self._sources.show(entry, writer.arguments[entry])

    def write_trigger(self, pulse: Pulse, writer: Writer, arrived: float) -> None:
        """Returns at once. The command runs on even if the client then hangs up, as tools do."""
        trigger = pulse.entry
        owner, task = self._shown.get(trigger, (None, None))
        busy = task is not None and not task.done()
        self._sources.show(trigger, pulse.level)
        if pulse.fires:
            self._report(trigger, pulse.level, BlockStatus.BUSY)
            arguments = [writer.arguments.get(e) for e in self._parts_of(trigger, Use.ARGUMENT)]
            task = asyncio.create_task(self._run(pulse, arguments, writer, arrived))
            task.add_done_callback(self._running.discard)
            self._running.add(task)
            self._shown[trigger] = writer, task
        elif not pulse.armed:
            self._refusals.note(writer.caller.address, not_armed(trigger).reason)
            if not busy:
                self._report(trigger, pulse.level, BlockStatus.NOT_ARMED)
                self._shown[trigger] = writer, None
        elif pulse.level == 0 and owner is writer and not busy:
            self._report(trigger, 0, BlockStatus.IDLE)
            del self._shown[trigger]

    async def _run(
        self, pulse: Pulse, arguments: Sequence[object], writer: Writer, arrived: float
    ) -> None:
        result, status = None, BlockStatus.DONE
        try:
            result = await self._call(pulse.entry, arguments, writer, arrived)
        except errors.RequestError as error:
            known = (status for kind, status in _STATUSES if isinstance(error, kind))
            status = next(known, BlockStatus.REFUSED)
        if self._shown.get(pulse.entry) == (writer, asyncio.current_task()):
            self._report(pulse.entry, pulse.level, status, result)

    async def _call(
        self, entry: Entry, arguments: Sequence[object], writer: Writer, arrived: float
    ) -> Value | None:
        device = self._sources.store.devices[entry.device]
        ticket.set(Ticket(arrived))
        return await device.call(device.commands[entry.name], arguments, writer.caller)

    def _report(
        self, trigger: Entry, echo: int, status: BlockStatus, result: Value | None = None
    ) -> None:
        shown = {Use.ECHO: echo, Use.STATUS: int(status), Use.RESULT: result}
        for use, value in shown.items():
            for entry in self._parts_of(trigger, use):
                self._sources.show(entry, value)

    def _parts_of(self, trigger: Entry, use: Use) -> list[Entry]:
        return [entry for entry in self._parts[trigger.unit, trigger.block] if entry.use is use]


def not_armed(entry: Entry) -> Refusal:
    return Refusal(Code.NOT_ALLOWED, f"{entry.path} is not armed; write 0 to {entry.place} first")
