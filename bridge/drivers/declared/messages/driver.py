"""Sends a profile's `setup`, writes and commands. `reader` asks and listens.

Invariants:
- A frame that may be its own echo confirms nothing, by the same rule as for a read.
- A confirmation does not count at once if it is a copy of its request, or may be that of the
  command before. A refusal may still follow. A changed read-back needs no such wait.
"""

import math
from time import monotonic

from bridge.drivers.api import NoAnswer, Refused, Request, Unexpected
from bridge.drivers.declared.coding import Raw
from bridge.drivers.declared.declaration import DeclaredCommand
from bridge.drivers.declared.messages.echo import READS_TO_RULE_OUT
from bridge.drivers.declared.messages.forms import Change, Fields
from bridge.drivers.declared.messages.reader import Answer, MessageReader, answers_in
from bridge.drivers.declared.tags import DeclaredTag
from bridge.link.line import QUIET, WINDOW
from bridge.model.sample import Quality
from bridge.model.text import format_value

_LONGEST_DEAFNESS = 0.25
"""For how long a stream goes unread behind a request that has no reply."""
_FILLERS = b"\0\r\n >"
_MAY_BE_AN_ECHO = (
    "nothing was sent, since the sensor's reply could not be told from an echo of the request. "
    "Set echo: true if the line echoes, or else write `confirmed: false` in the profile"
)


class MessageDriver(MessageReader):
    _changed_at = -math.inf
    """When the latest write or command ended."""

    async def connect(self) -> None:
        await super().connect()
        for change in self.layout.setup:
            send = self._change_before_fences if self._fences else self._change
            await send(change, change.send.render(self.address, {}))

    async def write(self, tag: DeclaredTag, raw: Raw) -> None:
        change = self.layout.writes[tag]
        frame = change.send.render(self.address, {tag: raw})
        is_asked = any(tag in message.tags for message in self.layout.asked)
        will_show = is_asked and self._last_read.get(tag, raw) != raw
        fields = await self._change(change, frame, read_back=will_show)
        if fields is None and is_asked:
            return  # the read-back that follows every write decides
        if fields is None or fields.get(tag, raw) != raw:
            fields = await self._read_back(tag, raw)
        if fields.get(tag, raw) != raw:
            held = _in_words(tag, fields[tag])
            raise Refused(f"the sensor answers that {tag.name} is {held}")

    async def run(self, command: DeclaredCommand) -> None:
        change = self.layout.commands[command.name]
        frame = change.send.render(self.address, {})
        # Unlike a setting, a command cannot be read back.
        if self.layout.asked and self._echo_would_answer(change, frame):
            with self.preparing():
                for _ in range(READS_TO_RULE_OUT):
                    await self._ask(self.layout.asked[0])
        if self._echo_would_answer(change, frame):
            raise Refused(_MAY_BE_AN_ECHO)
        # The confirmation of the change before it may come late, or twice.
        await self._change(change, frame, in_doubt=monotonic() < self._changed_at + WINDOW)

    async def _read_back(self, tag: DeclaredTag, sent: Raw) -> Fields:
        """Where no reply confirms the value that was sent, only this can tell."""
        message = next(message for message in self.layout.messages if tag in message.tags)

        def with_the_new_value(frame: bytes) -> Answer:
            """A frame with the old value proves no refusal, as it may be older than the write."""
            answer = self._decode((message,), b"", frame)
            if answer.fields.get(tag) != sent:
                raise Unexpected
            return answer

        if message.send:
            answer = await self._ask(message)
        else:
            request = Request(b"", self._unasked.framing, with_the_new_value)
            found = await self.follow_up(request)
            answer = found or Answer(message, Quality.NO_READING, {})
        if not answer.quality.usable or tag not in answer.fields:
            raise NoAnswer(f"the write was sent, but the sensor does not show the new {tag.name}")
        return answer.fields

    def _echo_would_answer(self, change: Change, frame: bytes) -> bool:
        if not (self._may_echo and change.confirmation):
            return False
        try:
            return bool(answers_in(frame, self._change_request(change, frame, echo=b"")))
        except Refused:
            return True

    async def _change(
        self, change: Change, frame: bytes, in_doubt: bool = False, read_back: bool = False
    ) -> Fields | None:
        """Gives what the confirmation holds, or None if there is none that can be believed."""
        echo = frame if self._may_echo else b""
        request = self._change_request(change, frame, echo)
        self._forget_old_noise()
        # A copy of the latest reply, such as OK, must have passed.
        self._channel.ready_at = max(self._channel.ready_at, self._line.read_at + QUIET)
        try:
            if change.confirmation and not self._echo_would_answer(change, frame):
                if read_back:  # that shows a refusal too, and does not hold up the polls
                    return await self._ask_for(request, change.forms, change.takes)
                return await self._confirm(change, request, in_doubt)
            streams = self.layout.streamed.messages
            wait = min(self.timeout / 2, _LONGEST_DEAFNESS) if streams else self.timeout
            heard = await self.send(frame, wait + change.takes)
            answers_in(heard.replace(echo, b"", 1), request)
            return None
        finally:
            self._changed_at = monotonic()

    async def _confirm(self, change: Change, request: Request[Fields], in_doubt: bool) -> Fields:
        fields = await self._ask_for(request, change.forms, change.takes)
        is_copy = self.layout.is_copy(self._line.input.frame, request.frame)
        if not (is_copy or in_doubt):
            return fields
        heard = await self.send(b"", self.timeout + (change.takes if is_copy else 0))
        if further := answers_in(heard, request):
            return further[-1]
        if is_copy and heard.strip(_FILLERS) and not self.layout.streamed.messages:
            why = self.layout.explain(heard, request.frame, change.forms, self.address)
            raise NoAnswer(f"behind a copy of the request, {why or 'unknown bytes came'}")
        return fields

    async def _change_before_fences(self, change: Change, frame: bytes) -> None:
        """A sensor may answer no fence until it has had its `setup`."""
        request = self._change_request(change, frame, frame if self._may_echo else b"")
        if await self.look_for(request) is not None:
            return
        is_confirmed = answers_in(await self.send(b"", change.takes), request)
        if change.confirmation and not (is_confirmed or self._echo_would_answer(change, frame)):
            raise NoAnswer(f"no answer to {self.layout.show(frame)} of its `setup`")

    def _change_request(self, change: Change, sent: bytes, echo: bytes) -> Request[Fields]:
        confirmations = [change.confirmation] if change.confirmation else []
        refusals = self.layout.refusals_of(change)

        def decode(frame: bytes) -> Fields:
            # The profile's own refusals go first, since "OK {}" may also match "OK NOT".
            for form in (*change.refusals, *confirmations, *refusals):
                fields = self._parse(form, echo, frame)
                if fields is not None and form in confirmations:
                    return fields
                if fields is not None:
                    raise Refused(f"the sensor answers {self.layout.show(frame)}")
            raise Unexpected

        return Request(sent, self.layout.framing([*confirmations, *refusals], self.address), decode)


def _in_words(tag: DeclaredTag, raw: Raw | Quality) -> str:
    value = raw if isinstance(raw, Quality) else tag.value(raw)
    return str(value) if isinstance(value, Quality) else format_value(tag.spec, value)
