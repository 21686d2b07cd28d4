"""Asks a profile's messages, and listens to its stream.

Invariants:
- Bytes that may be the request's own echo are taken for a reply only if the line drops the echo
  (`echo: true`), or if reads on this connection have shown that there is none.
- A value that is held over from an earlier frame of a stream dates the whole poll.
- A stream that may have been silent for `timeout` is joined anew, as it may go on in mid-frame.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any, ClassVar, NamedTuple, TypeVar

from bridge.drivers.api import Health, NoAnswer, Refused, Request, TagSpec, Unexpected, Values
from bridge.drivers.declared.coding import Raw
from bridge.drivers.declared.driver import DeclaredDriver
from bridge.drivers.declared.messages.copies import TWO_ANSWERS, ReplyTimes
from bridge.drivers.declared.messages.echo import EchoWatch
from bridge.drivers.declared.messages.forms import Fields, Form, Message, Streamed
from bridge.drivers.declared.messages.held import HeldFrames
from bridge.drivers.declared.messages.layout import MessageLayout
from bridge.drivers.declared.messages.witnessed import Witnessed
from bridge.drivers.declared.readings import Reading
from bridge.drivers.declared.tags import DeclaredTag
from bridge.link import causes
from bridge.link.channel import Channel
from bridge.link.framing import Scanner
from bridge.link.line import QUIET, WINDOW
from bridge.model.errors import LinkLost
from bridge.model.sample import Quality, Sample

T = TypeVar("T")

_HELD_FOR = 1.5
"""In time-outs. That outlasts one lost frame, and ends before the default `stale_after`."""
_TIMEOUTS_TO_JOIN = 3
_FRAMES_WITHOUT_A_BREAK = 16
_NOISY_STREAM = (
    "bytes arrive but no valid frame; check baud and the profile, and that timeout is at least "
    "twice the time between two frames"
)
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789+-. ")


class Answer(NamedTuple):
    message: Message
    quality: Quality
    fields: Fields


class MessageReader(DeclaredDriver):
    """The half of a MessageDriver that changes nothing."""

    layout: ClassVar[MessageLayout]

    def __init__(self, channel: Channel, address: int, options: Any) -> None:
        super().__init__(channel, address, options)
        self._line = channel.line
        self._echo = EchoWatch()
        self._requests: dict[tuple[Message, bool], Request[Answer]] = {}
        self._held = self._nothing_held()
        self._witnessed: dict[Reading, Witnessed] = {}
        self._came: Sequence[Message] = ()
        """What the latest read of the stream has brought, at `_came_at`."""
        self._came_at = 0.0
        self._explanation = ""
        self._last_read: dict[DeclaredTag, Raw | Quality] = {}
        self._reply_times: ReplyTimes | None = None
        """Only where replies look alike, and not in examples, which run without `connect`."""
        self._frames_read = 0
        self._fences = self.layout.fences_among(self.polled)
        decode = partial(self._decode, self.layout.streamed.messages, b"")
        self._unasked = Request(b"", self.layout.stream_framing(address), decode)
        if self.layout.twins and not self._fences:
            channel.gap = QUIET  # a line may deliver a reply twice, and the copy must pass

    async def connect(self) -> None:
        self._echo.begin()
        self._held = self._nothing_held()
        self._witnessed.clear()
        if self.layout.twins and not self._reply_times:
            self._reply_times = ReplyTimes()
        if self.layout.streamed.messages:
            self._line.longest_silence = self.timeout
            self._line.input.clear()  # what has piled up since the last attempt may be too old

    async def probe(self) -> int:
        """Without `setup`, since a search changes nothing."""
        self._echo.begin()
        if not self.layout.streamed.messages:
            return await super().probe()
        # A stream keeps its own pace, however quick a search would like to be.
        patience = max(self.timeout, _TIMEOUTS_TO_JOIN * self.layout.timeout)
        with suppress(Refused):
            await self.listen(self._unasked, patience)
        return self.address

    def fences(self) -> Sequence[Request[Any]]:
        return [self._request(message) for message in self._fences]

    async def read(self, group: Message | Streamed) -> Values:
        if isinstance(group, Streamed):
            return await self._read_stream(group)
        answer = await self._ask(group)
        self._last_read.update(answer.fields)
        return self._samples(answer)

    def apply_conditions(self, reading: Reading, samples: dict[TagSpec, Sample]) -> None:
        streamed = self.layout.streamed
        if streamed not in reading.groups:
            super().apply_conditions(reading, samples)
            return
        asked = [group for group in reading.groups if isinstance(group, Message)]
        if reading not in self._witnessed:
            messages = [*streamed.messages, *asked]
            lifetime = _HELD_FOR * self.timeout
            self._witnessed[reading] = Witnessed(messages, reading.conditions, lifetime)
        came = [*self._came, *asked]
        self.holds_over(self._witnessed[reading].judge(samples, came, self._came_at))

    @property
    def _may_echo(self) -> bool:
        return self._echo.is_possible and not self.line_echoes

    def _request(self, message: Message) -> Request[Answer]:
        key = (message, self._may_echo)
        if key not in self._requests:
            frame = message.send.render(self.address, {}) if message.send else b""
            decode = partial(self._decode, (message,), frame if self._may_echo else b"")
            framing = self.layout.framing(message.forms, self.address)
            self._requests[key] = Request(frame, framing, decode)
        return self._requests[key]

    async def _ask(self, message: Message) -> Answer:
        request = self._request(message)
        self._forget_old_noise()
        answer = await self._ask_for(request, message.forms)
        if not self.line_echoes:
            self._echo.note_read(request.frame, self._line.skipped, self._line.input.frame)
        if self._reply_times:
            await self._rule_out_a_copy(answer, request, self._reply_times)
        return answer

    async def _rule_out_a_copy(
        self, answer: Answer, request: Request[Answer], times: ReplyTimes
    ) -> None:
        line = self._line
        took = line.read_at - line.sent_at
        await asyncio.sleep(times.wait_behind(answer.message, took))
        await line.stalls.catch_up()
        differs = any(other != answer for other in answers_in(line.input.buffer, request))
        times.note(answer.message, line.read_at - line.sent_at if differs else took)
        if differs:
            raise NoAnswer(TWO_ANSWERS)

    async def _ask_for(self, request: Request[T], forms: Sequence[Form], takes: float = 0) -> T:
        try:
            return await self.ask(request, self.timeout + takes)
        except NoAnswer as error:
            if str(error) != causes.NOISE:
                raise
            # It may have been a fence that was asked, ahead of the request.
            expected = [*forms, *(form for fence in self._fences for form in fence.forms)]
            why = self._explain(self._line.skipped, request.frame, expected)
            raise NoAnswer(why or causes.NOISE) from None

    def _explain(self, heard: bytes, sent: bytes, forms: Sequence[Form]) -> str:
        """It stays the same while only a number changes, since each new reason is logged."""
        why = self.layout.explain(heard, sent, forms, self.address)
        if why.translate(_WITHOUT_DIGITS) != self._explanation.translate(_WITHOUT_DIGITS):
            self._explanation = why
        return self._explanation

    def _forget_old_noise(self) -> None:
        """Bytes without a line's end would spoil the next reply, as the head of its line.

        They may be just that while a late reply can still come, or the input goes on. Text that
        stops in mid-line may go on at any time, until a time-out has shown that it does not.
        """
        line = self._line
        now = monotonic()
        may_be_late = self._channel.pairing.ledger.entries and now < line.sent_at + WINDOW - QUIET
        may_go_on = not self._channel.misses and line.input.stops_in_text()
        is_over = not (may_be_late or may_go_on) and now > line.read_at + self.timeout
        if (is_over or self.layout.replies_mark_their_start) and not self.layout.streamed.messages:
            line.input.begin_line()

    def _decode(self, messages: Sequence[Message], echo: bytes, frame: bytes) -> Answer:
        for message in messages:
            for reply in message.replies:
                if (fields := self._parse(reply.form, echo, frame)) is not None:
                    return Answer(message, reply.quality, fields)
        raise Unexpected

    def _parse(self, form: Form, echo: bytes, frame: bytes) -> Fields | None:
        """`echo` is empty if there can be none."""
        if echo.startswith(frame):
            return None
        if echo and frame.startswith(echo) and form.may_begin(frame[len(echo) :], self.address):
            return None
        return form.parse(frame, self.address)

    def _samples(self, answer: Answer) -> dict[TagSpec, Sample]:
        samples = {}
        for tag in answer.message.tags:
            raw = answer.fields.get(tag, Quality.NO_READING)
            value = raw if isinstance(raw, Quality) else tag.value(raw)
            if not answer.quality.usable:
                samples[tag.spec] = self.sample(0, answer.quality)
            elif isinstance(value, Quality):
                samples[tag.spec] = self.sample(0, value)
            else:
                samples[tag.spec] = self.sample(value, answer.quality)
        return samples

    def _nothing_held(self) -> HeldFrames:
        return HeldFrames(self.layout.streamed, _HELD_FOR * self.timeout)

    async def _read_stream(self, streamed: Streamed) -> Values:
        self._frames_read += 1
        if self._line.input.buffer and not self._frames_read % _FRAMES_WITHOUT_A_BREAK:
            await asyncio.sleep(0)  # a backlog is read without a wait, and would keep the loop
        try:
            self._came = streamed.messages  # a refusal speaks of them all
            answer = await self._next_frame()
        finally:
            self._came_at = self._channel.first_reply_at or 0
        self._came = (answer.message,)
        self._held.add(answer.message, self._samples(answer), self._came_at)
        if (oldest := self._held.oldest) is not None:
            self.holds_over(oldest)
        for message in streamed.messages:
            if message.tags:
                text = f"its stream lacks the frames with {message.tags[0].name}"
                self.condition(text, Health.FAILURE, self._held.has_stopped(message))
        return self._held.samples(self._channel.replied_time)

    async def _next_frame(self) -> Answer:
        skips = self._line.skips
        try:
            return await self.listen(self._unasked)
        except Refused:  # it reads in two ways
            self._held = self._nothing_held()
            raise
        except NoAnswer as error:
            self._line.input.join_anew()
            if self._line.skips == skips or isinstance(error, LinkLost):
                raise
            why = self._explain(self._line.skipped, b"", self.layout.streamed.forms)
            raise NoAnswer(why or _NOISY_STREAM) from None


def answers_in(heard: bytes, request: Request[T]) -> list[T]:
    """Raises Refused for a refusal."""
    scanner = Scanner(lambda noise: None)
    scanner.feed(heard)
    return [found[0] for found in iter(partial(scanner.take, request), None) if found]
