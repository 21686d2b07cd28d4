"""Writes to settings. A PLC sends them every scan, and only a real change may reach the EEPROM."""

import asyncio
import logging
from collections import defaultdict, deque
from time import monotonic

from bridge.modbus.refusal import Code, Refusal, code_of
from bridge.modbus.writer import Piece, Writer
from bridge.model.device import MAX_WAIT, Device, Ticket, ticket
from bridge.model.errors import Busy, Offline, RequestError
from bridge.model.sample import Quality, Scalar, Value
from bridge.model.tag import Tag

log = logging.getLogger(__name__)

_CHANGES_PER_MINUTE = 60
_WARN_EVERY = 3600.0


class Change:
    """What one request asks of one tag. Several elements of an array make one change."""

    def __init__(self, device: Device, tag: Tag, writer: Writer) -> None:
        self.device = device
        self.tag = tag
        self.writer = writer
        self.pieces: list[Piece] = []

    @property
    def request(self) -> object:
        return [(piece.entry, piece.data, piece.keep) for piece in self.pieces]

    def wanted(self) -> Value | None:
        """The checked value, or None if there is nothing to send. Raises a RequestError."""
        held = self._held()
        asked: dict[int | None, Scalar] = {}
        for piece in self.pieces:
            if (value := self._decode(piece, held)) is not None:
                asked[piece.entry.index] = value
        if not asked:
            return None
        whole = asked[None] if self.tag.spec.length is None else self._array(asked, held)
        checked = self.device.check_write(self.tag, whole, self.writer.caller)
        return None if checked == held else checked

    def _held(self) -> Value | None:
        """The read-back, if it can be trusted to be what the sensor holds now."""
        sample, answer = self.tag.sample, self.writer.answers.get(self.tag)
        if sample.quality is not Quality.GOOD or (answer and answer.outdated is sample):
            return None
        return sample.value

    def _decode(self, piece: Piece, held: Value | None) -> Scalar | None:
        """Bytes that the PLC has merely read and sent back ask for nothing, even if rounded."""
        codec, index = piece.entry.codec, piece.entry.index or 0
        if isinstance(held, tuple):
            held = held[index] if index < len(held) else None
        if held is None and piece.keep:
            raise Offline(f"{self.tag.path} has not been read, so a mask cannot be applied")
        shown = b"" if held is None else codec.encode(held)
        data = piece.merged(shown)
        return None if data == shown else codec.decode(data, self.tag.spec.type)

    def _array(self, asked: dict[int | None, Scalar], held: Value | None) -> Value:
        known = dict(enumerate(held if isinstance(held, tuple) else ())) | asked
        if len(known) < (self.tag.spec.length or 0):
            raise Offline(f"{self.tag.path} has not been read, so it can only be written whole")
        return tuple(known[index] for index in range(len(known)))


class Settings:
    def __init__(self) -> None:
        # One write per tag at a time, so that each is compared with the read-back of the last.
        self._turns: dict[Tag, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._changed_at: dict[Tag, deque[float]] = {}
        self._warned_at: dict[Tag, float] = {}

    async def apply(self, change: Change, arrived: float) -> None:
        """Raises a Refusal."""
        if _still_to_send(change) is None:
            return
        turn = self._turns[change.tag]
        try:
            async with asyncio.timeout(arrived + MAX_WAIT - monotonic()):
                await turn.acquire()
        except TimeoutError:
            raise Refusal(Code.BUSY, f"too many writes wait for {change.tag.path}") from None
        try:
            if (value := _still_to_send(change)) is not None:
                await self._send(change, value, Ticket(arrived))
        finally:
            turn.release()

    async def _send(self, change: Change, value: Value, mine: Ticket) -> None:
        device, tag, writer = change.device, change.tag, change.writer
        ticket.set(mine)
        try:
            await device.write(tag, value, writer.caller)
        except (Busy, Offline) as error:  # nothing was sent, so a repeat may try again
            raise Refusal(code_of(error)) from None
        except RequestError as error:
            writer.remember(tag, change.request, device, code_of(error))
            raise Refusal(code_of(error)) from None
        except asyncio.CancelledError:
            if mine.sent:  # a PLC that gave up will connect again, and repeat it
                writer.remember(tag, change.request, device, Code.NO_ANSWER)
                writer.answers[tag].outdated = tag.sample
            raise
        writer.remember(tag, change.request, device, None)
        self._watch_wear(tag, writer)

    def _watch_wear(self, tag: Tag, writer: Writer) -> None:
        now = monotonic()
        times = self._changed_at.setdefault(tag, deque(maxlen=_CHANGES_PER_MINUTE + 1))
        times.append(now)
        too_often = len(times) > _CHANGES_PER_MINUTE and now - times[0] < 60
        if too_often and now >= self._warned_at.get(tag, -_WARN_EVERY) + _WARN_EVERY:
            self._warned_at[tag] = now
            log.warning(
                "%s changed more than %d times in a minute, last by %s. If the sensor stores it, "
                "this will wear out its EEPROM",
                *(tag.path, _CHANGES_PER_MINUTE, writer.caller.address),
            )


def _still_to_send(change: Change) -> Value | None:
    device, tag, writer = change.device, change.tag, change.writer
    if not device.connected:
        raise Refusal(Code.NO_ANSWER, f"{device.name} is offline")
    try:
        value = change.wanted()
    except RequestError as error:
        raise Refusal(code_of(error), f"{tag.path} was not written") from error
    if value is None:
        writer.remember(tag, change.request, device, None)
    elif answer := writer.repeated(tag, change.request, device):
        if answer.code:
            raise Refusal(answer.code)
        return None
    return value
