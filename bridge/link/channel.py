"""One device's use of a line.

Invariants:
- Every exchange ends in `_end`, so `pairing` knows each reply that is owed.
- Nothing is awaited between the check of a write's permit and the sending of its frame.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from time import monotonic
from typing import Any, TypeVar

from bridge.link import causes
from bridge.link.deafness import Deafness
from bridge.link.exchange import Exchange, Reply
from bridge.link.fencing import Fencing
from bridge.link.fine_sleep import fine_sleep
from bridge.link.framing import Request, Unreached
from bridge.link.line import QUIET, Line
from bridge.link.pairing import Pairing
from bridge.link.permit import Permit
from bridge.model.errors import LinkLost, NoAnswer, Refused

T = TypeVar("T")

_GIVE_WAY = 1.0
"""Half of the time that a write may wait."""
_LONGEST_BABBLE = 0.3
"""How long a request waits for a line that does not fall quiet."""


class Channel:
    """Paces and counts exchanges. The caller holds the line's turn."""

    def __init__(self, line: Line, timeout: float, pause: float = 0, spacing: float = 0) -> None:
        self.line = line
        self.timeout = timeout
        self.pairing = Pairing(line)
        self._pause = pause
        self._spacing = spacing
        self.gap = 0.0
        """The silence on the line that the protocol needs before each request."""
        self.counts: dict[str, int] = defaultdict(int)
        self.misses = 0
        """Time-outs since the last answer."""
        self.ready_at = 0.0
        """The device may not be asked before this. Nothing shortens this wait."""
        self.rest_until = 0.0
        """Nor before this, after a time-out. The rest may be cut short to keep values fresh."""
        self.alive_at = 0.0
        """When it last gave an answer that can be believed, by the monotonic clock."""
        self.replied_time = 0.0
        """When its latest answer arrived, by the wall clock."""
        self.first_reply_at: float | None = None
        """When the driver first got an answer in the latest operation."""
        self.longest_gap = 0.0
        """The longest time between two answers since this was last set to 0."""
        self.was_unready = False
        """It began or ceased to refuse reads, as in a restart, although no gap may show that."""
        self.awaits_read_back = False
        """The verdict on a write is open, so the next one must wait."""
        self.excused_until = 0.0
        """Until then a write or command waits for something that is no answer."""
        self.doubtful = False
        """An answer of the latest operation may have been that of an earlier request."""
        self._failed = True
        """The latest operation ended with an error."""
        self._deafness = Deafness()
        self._permit: Permit | None = None
        self._in_order = asyncio.Lock()
        self._next_in_line = asyncio.Lock() if spacing else nullcontext()
        """Else a poll that is always due would take every turn that the spacing leaves."""

    @property
    def advice(self) -> str:
        """What the installer should change, even if the device works."""
        return causes.TELNET if self.line.telnet else causes.DEAF if self._deafness.found else ""

    @property
    def is_returning(self) -> bool:
        """It was out of step, and only needs a further turn or two to show that it is back."""
        return not self.pairing.believed and not self._failed

    @property
    def is_silent(self) -> bool:
        return self.misses >= self.pairing.tries

    def take_turn_at_once(self, urgent: bool) -> bool:
        """Get the line if there is nothing to wait for or to look into, as before most polls."""
        if self._spacing or self.misses or self._rest() > 0:
            return False
        return self.line.turns.acquire_if_free(urgent)

    async def take_turn(self, urgent: bool = False) -> None:
        """Get the line. While this device must be left alone, its neighbours have it."""
        await self._take_turn(lambda: False, urgent, first=urgent)

    async def take_turn_for_change(self) -> None:
        """Like `take_turn`, once the polls have brought the device back in step.

        A command can hold the line for several time-outs, so it lets a returning neighbour finish.
        """
        polite_until = monotonic() + _GIVE_WAY

        def holds_back() -> bool:
            gives_way = monotonic() < polite_until and any(
                asker.is_returning for asker in self.line.askers if asker is not self
            )
            return gives_way or self.awaits_read_back or not self.pairing.fit_for_changes

        async with self._in_order:
            await self._take_turn(holds_back, urgent=True, first=False)

    async def _take_turn(self, holds_back: Callable[[], bool], urgent: bool, first: bool) -> None:
        # What holds back needs the polls to go on, so it gives up its place meanwhile.
        while not await self._try_turn(holds_back, urgent, first):  # noqa: ASYNC110
            await asyncio.sleep(QUIET)
        if self.misses:  # only now, so that a late reply has had all the time there was
            self.line.renew_if_silent()

    async def _try_turn(self, holds_back: Callable[[], bool], urgent: bool, first: bool) -> bool:
        async with self._next_in_line:
            while True:
                await self.line.turns.acquire(urgent, first)
                is_held = holds_back()
                seconds = self._rest()
                if not is_held and seconds <= 0:
                    return True
                self.line.turns.release()
                if is_held:
                    return False
                await asyncio.sleep(max(seconds, 0.001))

    def _rest(self) -> float:
        return max(self.ready_at, self.rest_until) - monotonic()

    def operation(self, permit: Permit | None = None) -> AbstractContextManager[None]:
        """Wraps one of the driver's methods. A write or command comes with a permit."""
        self._permit = permit
        return self

    def __enter__(self) -> None:
        self.first_reply_at = None
        self.doubtful = False

    def __exit__(self, error: object, _value: object, _traceback: object) -> None:
        self._permit = None
        self._failed = error is not None
        self.pairing.end(self._failed)

    def preparing(self) -> AbstractContextManager[None]:
        """Wraps harmless requests that come before the frame of a write or command."""
        permit = self._permit
        return permit.preparing() if permit and not permit.begun else nullcontext()

    def next_number(self) -> int:
        """For a request that begins with a 16-bit number. The line's devices share the count."""
        self.line.numbered += 1
        return self.line.numbered & 0xFFFF

    async def ask(self, request: Request[T], timeout: float | None = None) -> T:
        if self._must_catch_up(request):
            await self._catch_up(request)
        last = self.pairing.last_request
        is_repeat = last and last.frame == request.frame
        if is_repeat and self.first_reply_at:
            # A driver that asks twice distrusts the first reply, so a copy of that must pass.
            self.ready_at = max(self.ready_at, self.line.read_at + QUIET)
        elif is_repeat and self.pairing.follows_its_like(request):
            # From its own reply: while the neighbours had the line, a copy of that has passed.
            self.ready_at = max(self.ready_at, self.alive_at + QUIET)
        if self._due() > monotonic():
            await self.ready()
        return _answer(await self._run(self._exchange((request,), timeout), asks=True))

    async def ask_each(self, requests: Sequence[Request[T]]) -> list[Reply[T]]:
        """One after the other. A refusal is returned in its place, and ends nothing."""
        replies: list[Reply[T]] = []
        while left := requests[len(replies) :]:
            if self._must_catch_up(left[0]):
                await self._catch_up(left[0])
            paced = self._pause or self._spacing or self.gap or self._deafness.found
            batch = left[:1] if paced or self.pairing.ledger.entries else left
            if self._due() > monotonic():
                await self.ready()
            exchange = self._exchange(batch)
            replies += await self._run(exchange, asks=True)
        return replies

    async def look_for(self, request: Request[T]) -> T | None:
        """No fence goes first, as the sensor may not be where the fence would be sent."""
        await self.ready()
        try:
            return _answer(await self._run(self._exchange((request,)), asks=True))
        except LinkLost:
            raise
        except NoAnswer:
            return None

    async def listen(self, request: Request[T], timeout: float | None = None) -> T:
        exchange = Exchange(self.line, (request,), timeout or self.timeout)
        return _answer(await self._run(exchange, asks=False))

    async def follow_up(self, request: Request[T]) -> T | None:
        exchange = Exchange(self.line, (request,), self.timeout)
        self.excused_until = monotonic() + self.timeout
        try:
            await self._begin(exchange, asks=False)
        except LinkLost:
            raise
        except NoAnswer:
            return None
        finally:
            self._end(exchange, asks=False)
        return _answer(exchange.replies)

    async def send(self, frame: bytes, wait: float) -> bytes:
        if frame and self._must_catch_up(None):
            await self._catch_up(None)
        await self.ready()
        if frame:
            self._use_permit()
            self.line.send(frame)
            self.counts["requests"] += 1
            self.ready_at = monotonic() + self._spacing
        if self._permit:
            self.excused_until = monotonic() + wait
        await asyncio.sleep(wait)
        await self.line.stalls.catch_up()
        if not self.line.up:
            raise self.line.lost()
        self.line.quiet_until = monotonic() + self._pause
        return self._take_heard(frame)

    def _take_heard(self, sent: bytes) -> bytes:
        heard = self.line.input.buffer
        self.line.input.join_anew()
        self.line.echoes.settle_within(heard)
        return heard.replace(sent, b"", 1) if self.line.echo else heard

    async def ready(self) -> None:
        due = self._due()
        latest = due + _LONGEST_BABBLE
        # A loop, because timers may fire a little early, and input begins the gap anew.
        while (delay := due - monotonic()) > 0:
            await fine_sleep(delay)
            if self.gap:
                due = min(self._due(), latest)

    def _due(self) -> float:
        due = max(self.ready_at, self.rest_until, self.line.quiet_until)
        gap = max(self.gap, QUIET) if self._deafness.needs_room else self.gap
        return max(due, self.line.read_at + gap) if gap else due

    def _must_catch_up(self, request: Request[Any] | None) -> bool:
        pairing = self.pairing
        return isinstance(pairing, Fencing) and pairing.must_catch_up(request, bool(self._permit))

    async def _catch_up(self, request: Request[Any] | None) -> None:
        assert isinstance(self.pairing, Fencing)
        with self.preparing():
            await self.pairing.catch_up(self._ask_fence, request)

    async def _ask_fence(self, fence: Request[Any]) -> None:
        await self.ready()
        await self._run(Exchange(self.line, (fence,), self.timeout), asks=True, is_fence=True)

    def _exchange(
        self, requests: Sequence[Request[T]], timeout: float | None = None
    ) -> Exchange[T]:
        """Run it at once: it has used up the permit."""
        self._use_permit()
        return Exchange(self.line, requests, timeout or self.timeout)

    def _use_permit(self) -> None:
        if self._permit and self.line.up:
            self._permit.use()

    async def _run(
        self, exchange: Exchange[T], asks: bool, is_fence: bool = False
    ) -> list[Reply[T]]:
        """An exchange whose answer must come."""
        closely = asks and monotonic() - self.line.read_at < QUIET
        try:
            try:
                await self._begin(exchange, asks)
            finally:
                self._end(exchange, asks)
        except LinkLost:
            raise
        except Unreached:
            self.line.answered_at = self.line.read_at  # the port works, and must not be renewed
            self._count_miss(exchange.timeout)
            raise
        except NoAnswer as error:
            self._deafness.kept_up(len(exchange.replies[1:]))
            self._deafness.missed(closely or exchange.sent > 1)
            await self._recover(exchange.timeout)
            raise NoAnswer(self._cause(error)) from None
        self._deafness.answered(closely or exchange.sent > 1)
        if not is_fence:
            self.first_reply_at = self.first_reply_at or self.pairing.date(exchange.first_at)
            self.doubtful |= not self.pairing.believed
        return exchange.replies

    def _begin(self, exchange: Exchange[T], asks: bool) -> asyncio.Future[None]:
        """Returns what to await. Call `_end` afterwards, whatever comes of it."""
        self.pairing.asking = exchange.request
        answered = exchange.ask() if asks else exchange.listen()
        if self._spacing:
            self.ready_at = monotonic() + self._spacing
        return answered

    def _end(self, exchange: Exchange[T], asks: bool) -> None:
        exchange.end()
        self.pairing.asking = None
        self.counts["requests"] += exchange.sent
        is_cut_short = exchange.timed_out and self.line.input.buffer
        if is_cut_short or self.line.skips != exchange.skips_before:
            self.counts["bad_frames"] += 1
        if self._pause:
            self.line.quiet_until = monotonic() + self._pause
        sent_at = self.line.sent_at if asks else None
        if exchange.answered:
            self._note_answer(exchange, exchange.answered, sent_at)
        if exchange.sent > len(exchange.replies) or not (asks or exchange.replies):
            self.pairing.missed(exchange.request, sent_at, exchange.timed_out)

    def _note_answer(self, exchange: Exchange[T], last: Request[T], sent_at: float | None) -> None:
        self.misses = 0
        self.line.answered_at = self.line.read_at
        self.replied_time = exchange.replies[-1][1]
        self.pairing.answered(last, exchange.frame, sent_at)
        if self.pairing.believed:
            self.longest_gap = max(self.longest_gap, self.line.read_at - self.alive_at)
            self.alive_at = exchange.last_at

    async def _recover(self, timeout: float) -> None:
        """Let a late reply pass. Neighbours reject it by its address, so quiet is enough."""
        self._count_miss(timeout)
        self.line.note_timeout()
        for _ in range(5):
            heard = self.line.read_at
            await asyncio.sleep(QUIET)
            if self.line.read_at == heard:
                break
        self.line.input.clear()
        if self.pairing.is_sure:
            self.line.renew_if_silent()

    def _count_miss(self, timeout: float) -> None:
        """The device then rests, unless its pairing is sure and nobody else wants the line."""
        self.counts["timeouts"] += 1
        self.misses += 1
        if len(self.line.askers) > 1 or not self.pairing.is_sure:
            self.rest_until = monotonic() + timeout / 2

    def _cause(self, timeout: NoAnswer) -> str:
        if self.pairing.replies_are_late:
            return causes.LATE
        return f"no valid answer, and {self.advice}" if self.advice else str(timeout)


def _answer(replies: list[Reply[T]]) -> T:
    answer = replies[0][0]
    if isinstance(answer, Refused):
        raise answer
    return answer
