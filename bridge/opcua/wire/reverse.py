"""Reverse connect: the server opens the connections (OPC 10000-6, 7.1.3).

Invariants:

- Only the first message differs. The listener takes each connection like one that came in, so
  the same security and limits hold.
- Each client has one spare connection, or one attempt at it. The next begins once the spare has a
  secure channel, or has ended.
- Whatever the client does, attempts are `_PAUSE` apart, and few connections lack a session.
"""

import asyncio
import logging
import os
import socket
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from bridge.model.endpoint import Endpoint
from bridge.model.lookup import Lookup
from bridge.opcua import limits
from bridge.opcua.wire.channel import SecureChannel
from bridge.opcua.wire.listener import Listener

log = logging.getLogger(__name__)

_PAUSE = 0.2


@dataclass
class ReverseConnections:
    listener: Listener
    notices: dict[str, str]
    own_url: str
    _dialers: dict[Endpoint, "_Dialer"] = field(default_factory=dict)

    async def follow(self, clients: Iterable[Endpoint]) -> None:
        """A client that stays in the list notices nothing. One that leaves it is disconnected."""
        wanted = list(clients)
        for client in self._dialers.keys() - wanted:
            await self._dialers.pop(client).stop()
        for client in wanted:
            if client not in self._dialers:
                self._dialers[client] = _Dialer(client, self.listener, self.notices, self.own_url)

    async def stop(self) -> None:
        await self.follow(())


class _Dialer:
    """Keeps one client supplied with connections."""

    def __init__(
        self, client: Endpoint, listener: Listener, notices: dict[str, str], own_url: str
    ) -> None:
        self._client = client
        self._listener = listener
        self._notices = notices
        self._own_url = own_url
        self._name = f"reverse connect to opc.tcp://{client}"
        self._lookup = Lookup(client.host)
        self._channels: set[SecureChannel] = set()
        self._delay = limits.REDIAL[0]
        self._lost_one = asyncio.Event()
        self._state = ""
        listener.lost.watch(self._forget)
        self._task = asyncio.create_task(self._run(), name=self._name)

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        for channel in list(self._channels):
            self._listener.drop(channel)
        self._listener.lost.unwatch(self._forget)
        self._report("ended")

    def _forget(self, channel: SecureChannel) -> None:
        if channel in self._channels:
            self._channels.remove(channel)
            if channel.opened:  # the client will want to come back at once
                self._delay = limits.REDIAL[0]
                self._lost_one.set()

    async def _run(self) -> None:
        while True:
            self._lost_one.clear()
            try:
                if len(self._channels - self._listener.in_use()) < limits.REVERSE_WITHOUT_SESSION:
                    await self._offer(await self._connect())
                    self._delay = limits.REDIAL[0]
            except OSError as error:
                await self._back_off(_in_words(error))
            except Exception:
                log.exception("%s failed, and will be tried again", self._name)
                await self._back_off("an internal error; see the log")
            await asyncio.sleep(_PAUSE)

    async def _connect(self) -> SecureChannel:
        *others, last = await self._lookup.addresses()
        for address in others:
            with suppress(OSError):
                return await self._listener.dial(Endpoint(address, self._client.port))
        return await self._listener.dial(Endpoint(last, self._client.port))

    async def _offer(self, spare: SecureChannel) -> None:
        """Returns when another is needed. Raises OSError if the client would not have this one."""
        if not spare.closed:
            self._channels.add(spare)
            spare.offer(self._own_url)
        kept = not await _happens(spare.settled, limits.SPARE_KEPT)
        if kept and not self._in_service():
            self._report("the client is reached, and has not yet used the connection")
        await spare.settled.wait()  # the listener ends a connection that stays without a session
        if spare.opened:
            self._report("connected")
        elif spare.greeted or not kept:  # to close a spare after a while is no refusal
            raise ConnectionError(spare.ending or "the client closed the connection")

    def _in_service(self) -> bool:
        return any(channel.opened for channel in self._channels)

    async def _back_off(self, why: str) -> None:
        # Many clients take one connection and then stop listening, which is no trouble.
        if not self._in_service():
            self._report(f"{why}; trying again", trouble=True)
        delay = self._delay
        self._delay = min(2 * delay, limits.REDIAL[1])
        await _happens(self._lost_one, delay)

    def _report(self, state: str, trouble: bool = False) -> None:
        line = f"{self._name}: {state}"
        if trouble:
            self._notices[self._name] = line
        else:
            self._notices.pop(self._name, None)
        if state != self._state:
            log.log(logging.WARNING if trouble else logging.INFO, "%s", line)
        self._state = state


async def _happens(event: asyncio.Event, within: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(within):
            await event.wait()
    return event.is_set()


def _in_words(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    if error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno).lower()
    return error.strerror or str(error)
