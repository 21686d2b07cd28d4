"""Answers requests from the images. It knows frames and client addresses, but no socket."""

import logging
from collections.abc import Awaitable, Callable, Generator, Iterator
from functools import partial
from itertools import chain, count, groupby

from bridge.modbus.config import ModbusConfig
from bridge.modbus.image.image import Image, Window
from bridge.modbus.image.shown_tags import ShownTags
from bridge.modbus.map.layout import Entry, Span, Table
from bridge.modbus.refusal import Code, Refusal, RefusalLog
from bridge.modbus.wire import pdu
from bridge.modbus.wire.framing import HEADER_SIZE, reply_to
from bridge.modbus.writing.control_words import ControlWords, with_own_bits
from bridge.modbus.writing.pieces import split
from bridge.modbus.writing.request import Arrival
from bridge.modbus.writing.runner import Runner
from bridge.modbus.writing.writer import Writer
from bridge.model.budget import Haste
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.traffic import RegisterRow

log = logging.getLogger(__name__)

MAX_WINDOWS = 4096
MAX_WRITERS = 1024

Later = Callable[[], Awaitable[bytes]]


class Responder:
    def __init__(self, config: ModbusConfig, store: TagStore) -> None:
        self.config = config
        self.store = store
        self.refusals = RefusalLog()
        self.chunk_numbers = count()
        self.windows: dict[bytes, Window] = {}
        """Register reads that were seen before, by all of their frame but the transaction id.

        `read` of such a window gives the whole reply but the transaction id.
        """
        self._personal_windows: dict[bytes, Window] = {}
        """Those with a setting that acts or a control word, where it matters who reads."""
        self._control_words = ControlWords()
        self.rows: list[RegisterRow] = []
        self._shown_tags = ShownTags(store)
        self._writes = Runner(self._shown_tags, self.refusals)
        self._images: dict[tuple[int, Table], Image] = {}
        self._units: dict[int, int] = {}
        self._writers: dict[str, Writer] = {}

    def follow(self, config: ModbusConfig) -> None:
        for _ in self._following(config):
            pass

    async def follow_in_slices(self, config: ModbusConfig) -> None:
        """The old map answers until the new one is whole."""
        async for _ in Haste(self.store.budget, self).over(self._following(config)):
            pass

    def _following(self, config: ModbusConfig) -> Iterator[None]:
        """It yields wherever the work may pause."""
        images = {}
        for key, group in groupby(config.entries, lambda entry: (entry.unit, entry.table)):
            images[key] = yield from self._image_of(list(group), self._images.get(key))
            yield
        before = self.config  # it takes a while to free, which need not prolong the change-over
        replaced = self._serve(config, images)
        yield
        del before
        while replaced:
            yield
            replaced.pop().close()

    def _image_of(self, entries: list[Entry], old: Image | None) -> Generator[None, None, Image]:
        if old and old.shows(entries, self._shown_tags):
            old.take_over(entries)
            return old
        image = Image(entries[0].address, entries[-1].end)
        for entry in entries:
            image.add(entry, self._shown_tags)
            yield
        return image

    def _serve(self, config: ModbusConfig, images: dict[tuple[int, Table], Image]) -> list[Image]:
        """Change over in one step. Returns the images that are no longer in use."""
        replaced = [image for key, image in self._images.items() if images.get(key) is not image]
        self.config = config
        self._images = images
        self.windows.clear()
        self._personal_windows.clear()
        self.rows = list(chain.from_iterable(image.rows for image in images.values()))
        self._units = {unit: unit for unit, _ in images}
        if config.default_unit:
            self._units |= {0: config.default_unit, 255: config.default_unit}
        self._writers = {host: w for host, w in self._writers.items() if config.may_write(host)}
        for_writes = [entry for image in images.values() for entry in image.for_writes]
        self._control_words = ControlWords(for_writes)
        self._writes.follow(for_writes)
        return replaced

    async def stop(self) -> None:
        await self._writes.stop()
        self._close_images()
        self._shown_tags.close()

    def answer(self, frame: bytes, host: str, arrived: Arrival) -> bytes | Later:
        """The reply; for a write, something to call and await for it."""
        # After a stall this runs before any timer, and must not serve what expired meanwhile.
        self.store.expiry.run_due()
        try:
            if window := self.windows.get(frame[2:]):
                return frame[:2] + window.read()
            request = frame[HEADER_SIZE:]
            pdu.check_function(request)
            unit = self._unit(frame[6])
            if request[0] in pdu.WRITES:
                return partial(self._write, frame, unit, host, arrived)
            if request[0] == pdu.IDENTIFY:
                return reply_to(frame, pdu.identify(request))
            return self._read(frame, unit, host)
        except Refusal as refusal:
            return self._refuse(frame, host, refusal)

    def _unit(self, asked: int) -> int:
        if asked not in self._units:
            raise Refusal(Code.UNKNOWN_UNIT, f"the map has no unit {asked}")
        return self._units[asked]

    def _image(self, unit: int, span: Span) -> Image:
        image = self._images.get((unit, span.table))
        if image is None or not image.covers(span):
            reason = f"the map has nothing at unit {unit} {span.table} {span.address}"
            raise Refusal(Code.BAD_ADDRESS, reason)
        return image

    def _read(self, frame: bytes, unit: int, host: str) -> bytes:
        span = pdu.decode_read(frame[HEADER_SIZE:])
        if span.table.has_bits:
            return self._read_once(frame, unit, span, host)
        window = self._personal_windows.get(frame[2:]) or self._new_window(frame, unit, span)
        return self._read_by(host, unit, span, frame[:2] + window.read())

    def _new_window(self, frame: bytes, unit: int, span: Span) -> Window:
        size = 2 * span.quantity
        head = reply_to(frame, pdu.read_reply(frame[HEADER_SIZE], span, bytes(size)))[2:-size]
        window = Window(self._image(unit, span), span, head)
        is_personal = self._acting_in(unit, span) or self._control_words.bits_in(unit, span)
        kept = self._personal_windows if is_personal else self.windows
        if len(kept) >= MAX_WINDOWS:
            kept.clear()
        kept[frame[2:]] = window
        return window

    def _read_once(self, frame: bytes, unit: int, span: Span, host: str) -> bytes:
        data = self._read_by(host, unit, span, Window(self._image(unit, span), span).read())
        return reply_to(frame, pdu.read_reply(frame[HEADER_SIZE], span, data))

    def _acting_in(self, unit: int, span: Span) -> list[tuple[Entry, Tag]]:
        image = self._images.get((unit, span.table))
        acting = image.acting if image else ()
        return [(e, tag) for e, tag in acting if e.address < span.end and span.address < e.end]

    def _read_by(self, host: str, unit: int, span: Span, reply: bytes) -> bytes:
        """A writer may write back what it reads, and that must not make anything act."""
        acting = self._acting_in(unit, span)
        bits = self._control_words.bits_in(unit, span)
        if not ((acting or bits) and (host in self._writers or self.config.may_write(host))):
            return reply
        writer = self._writer(host)
        for entry, tag in acting:
            writer.note_read(entry, tag)
        return with_own_bits(reply, span, bits, writer)

    async def _write(self, frame: bytes, unit: int, host: str, arrived: Arrival) -> bytes:
        function = frame[HEADER_SIZE]
        try:
            writer = self._writer(host)
            write = pdu.WRITES[function](frame[HEADER_SIZE:])
            if write.then_read:  # a read that must fail is refused before anything is written
                self._image(unit, write.then_read)
            pieces = split(write, self._image(unit, write.span))
            await self._writes.run(unit, write, pieces, writer, arrived)
            if write.then_read:
                self.store.expiry.run_due()  # the write may have taken long
                return self._read_once(frame, unit, write.then_read, host)
            return reply_to(frame, write.reply)
        except Refusal as refusal:
            return self._refuse(frame, host, refusal)
        except Exception:
            log.exception("a Modbus write failed; please report this")
            return reply_to(frame, pdu.exception(function, Code.SENSOR_REFUSED))

    def _writer(self, host: str) -> Writer:
        """The one that was silent longest is forgotten, which locks and disarms it."""
        writer = self._writers.pop(host, None)
        if writer is None and not self.config.may_write(host):
            raise Refusal(Code.NOT_ALLOWED, "it may not write, as it is not in modbus.writers")
        if len(self._writers) >= MAX_WRITERS:
            del self._writers[next(iter(self._writers))]
        self._writers[host] = writer or Writer(host)
        return self._writers[host]

    def _refuse(self, frame: bytes, host: str, refusal: Refusal) -> bytes:
        if refusal.reason:
            topic = f"exception {refusal.code:02X}: {refusal.reason}"
            self.refusals.note(host, topic, str(refusal.__cause__ or ""))
        return reply_to(frame, pdu.exception(frame[HEADER_SIZE], refusal.code))

    def _close_images(self) -> None:
        for image in self._images.values():
            image.close()
        self._images.clear()
        self.windows.clear()
        self._personal_windows.clear()
