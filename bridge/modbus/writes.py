"""One write request: validated whole, then applied in address order until something fails."""

import asyncio
from collections.abc import Iterator, Sequence
from time import monotonic

from bridge.modbus.cells import bit_of
from bridge.modbus.commands import Commands, Pulse, not_armed, take_pulse
from bridge.modbus.image import Image
from bridge.modbus.layout import UNLOCK_KEY, Entry, Use
from bridge.modbus.pdu import Write
from bridge.modbus.refusal import Code, Refusal, RefusalLog, code_of
from bridge.modbus.settings import Change, Settings
from bridge.modbus.sources import Sources
from bridge.modbus.writer import Piece, Writer
from bridge.model.errors import RequestError
from bridge.model.tag import Tag

_KEY = UNLOCK_KEY.to_bytes(2, "big")

Step = Change | Pulse | Piece


def split(write: Write, image: Image) -> list[Piece]:
    """The pieces of a write. It must cover whole, writable entries and nothing else."""
    _, first, count = write.span
    pieces, reached = [], first
    for cell in image.touched(first, count):
        entry = cell.entry
        if entry.address > reached:
            break
        if entry.address < first or entry.end > first + count:
            raise Refusal(Code.BAD_ADDRESS, f"a write covers only a part of {entry.label}")
        reached = entry.end
        data = write.data[2 * (entry.address - first) : 2 * (entry.end - first)]
        if entry.bit is None:
            pieces.append(Piece(entry, data, write.keep))
        elif not write.keep >> entry.bit & 1:
            pieces.append(Piece(entry, bit_of(data, entry.bit)))
    if reached < first + count:
        raise Refusal(Code.BAD_ADDRESS, f"a write to {write.span.table} {reached}, which is a gap")
    for piece in pieces:
        if not piece.entry.writable:
            raise Refusal(Code.BAD_ADDRESS, f"{piece.entry.label} is read-only here")
    return pieces


def _in_turn(piece: Piece) -> tuple[int, bool]:
    """Address order, except that a trigger comes after the arguments of its block."""
    entry = piece.entry
    return entry.address if entry.block is None else entry.block, entry.use is Use.TRIGGER


class Writes:
    def __init__(self, sources: Sources, refusals: RefusalLog) -> None:
        self._devices = sources.store.devices
        self._settings = Settings()
        self._commands = Commands(sources, refusals)
        self._guarded: set[tuple[int, str]] = set()

    def follow(self, entries: Sequence[Entry]) -> None:
        self._guarded = {(e.unit, e.device) for e in entries if e.use is Use.UNLOCK}
        self._commands.follow(entries)

    async def stop(self) -> None:
        await self._commands.stop()

    async def run(self, pieces: list[Piece], writer: Writer, arrived: float) -> None:
        """Raises a Refusal."""
        steps = list(self._steps(sorted(pieces, key=_in_turn), writer))
        coils = [step for step in steps if isinstance(step, Pulse) and step.entry.block is None]
        earlier = self._earlier_failure(coils, writer)
        unfired = [coil for coil in coils if coil.fires]
        try:
            self._validate(steps, writer)
            for step in steps:
                began = monotonic()
                await self._apply(step, writer, arrived)
                arrived += monotonic() - began  # its own earlier steps are not a wait for a turn
                unfired = [coil for coil in unfired if coil is not step]
        except (Refusal, asyncio.CancelledError) as error:
            code = error.code if isinstance(error, Refusal) else Code.NO_ANSWER
            for coil in unfired:
                writer.remember(coil.entry, 1, self._devices[coil.entry.device], code)
            raise
        if earlier:
            raise Refusal(earlier)

    def _steps(self, pieces: list[Piece], writer: Writer) -> Iterator[Step]:
        """Edges are used up and locks close here, even if the request is then refused."""
        changes: dict[Tag, Change] = {}
        for piece in pieces:
            entry = piece.entry
            if entry.use is Use.VALUE:
                device = self._devices[entry.device]
                tag = device.tags[entry.name]
                if tag not in changes:
                    changes[tag] = Change(device, tag, writer)
                    yield changes[tag]
                changes[tag].pieces.append(piece)
            elif entry.use in (Use.COMMAND, Use.TRIGGER):
                yield take_pulse(piece, writer)
            elif entry.use is Use.UNLOCK and piece.data != _KEY:
                writer.lock(entry)
            else:
                yield piece

    def _earlier_failure(self, coils: list[Pulse], writer: Writer) -> Code | None:
        """A coil that is held at 1 keeps the answer of its edge, but stops no other coil."""
        failure = None
        for coil in coils:
            if coil.fires or not coil.level:
                writer.answers.pop(coil.entry, None)
            elif answer := writer.repeated(coil.entry, 1, self._devices[coil.entry.device]):
                failure = failure or answer.code
        return failure

    def _validate(self, steps: list[Step], writer: Writer) -> None:
        keys = {s.entry.device for s in steps if isinstance(s, Piece) and s.entry.use is Use.UNLOCK}
        for step in steps:
            if isinstance(step, Pulse) and not step.armed and step.entry.block is None:
                raise not_armed(step.entry)
            if isinstance(step, Change):
                try:
                    self._check(step, writer, has_key=step.device.name in keys)
                except Refusal:
                    if step.device.connected:
                        raise
                    raise Refusal(Code.NO_ANSWER, f"{step.device.name} is offline") from None

    def _check(self, change: Change, writer: Writer, has_key: bool) -> None:
        entry = change.pieces[0].entry
        guarded = (entry.unit, entry.device) in self._guarded
        if guarded and not (has_key or writer.has_unlocked(entry)):
            reason = f"the settings of {entry.device} are locked; write 0xA55A to its unlock first"
            raise Refusal(Code.NOT_ALLOWED, reason)
        try:
            change.wanted()
        except RequestError as error:
            raise Refusal(code_of(error), f"{entry.path} was not written") from error

    async def _apply(self, step: Step, writer: Writer, arrived: float) -> None:
        if isinstance(step, Change):
            await self._settings.apply(step, arrived)
        elif isinstance(step, Pulse) and step.entry.block is None:
            await self._commands.write_coil(step, writer, arrived)
        elif isinstance(step, Pulse):
            self._commands.write_trigger(step, writer, arrived)
        elif step.entry.use is Use.UNLOCK:
            writer.unlock(step.entry)
        else:
            self._commands.write_argument(step, writer)
