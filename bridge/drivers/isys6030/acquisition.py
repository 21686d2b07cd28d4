"""Keeps the radar measuring, or stopped, as its clients last said."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from bridge.drivers.api import Driver, NoAnswer, Quality, Refused
from bridge.drivers.isys6030 import protocol, targets
from bridge.drivers.isys6030.targets import ListType, Targets


@dataclass
class Acquisition:
    """The radar does not tell whether it runs. A stopped one gives its last list once, however
    old that is, and refuses every list after it."""

    _driver: Driver
    _kind: ListType
    _wanted: bool | None = True
    """Whether it should run. None after a start or stop that got no answer: a command is never
    repeated, so whatever the radar turns out to do then counts."""
    may_hold_old_list: bool = True

    async def next_list(self) -> Targets | Quality:
        """One exchange, as long as the radar does what it should."""
        if not await self._should_run():
            if await self._runs():
                await self._driver.ask(protocol.stop(self._driver.address))
            return Quality.OUT_OF_SERVICE
        try:
            if self.may_hold_old_list:
                await self._list()
                self.may_hold_old_list = False
            return await self._list()
        except Refused:
            await self._driver.ask(protocol.start(self._driver.address))
            return await self._list()

    async def switch(self, run: bool) -> None:
        before = self._wanted
        self._wanted = None
        self.may_hold_old_list = True
        try:
            await self._send_switch(run)
        except Refused:
            self._wanted = before
            raise
        self._wanted = run

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        if not await self._should_run():
            yield
            return
        self.may_hold_old_list = True
        await self._send_switch(run=False)
        try:
            yield
        finally:
            # If this fails, the next poll finds the radar stopped and starts it.
            with suppress(Refused, NoAnswer):
                await self._send_switch(run=True)

    async def _send_switch(self, run: bool) -> None:
        await self._driver.ask((protocol.start if run else protocol.stop)(self._driver.address))

    async def _should_run(self) -> bool:
        if self._wanted is None:
            self._wanted = await self._runs()
        return self._wanted

    async def _runs(self) -> bool:
        try:
            await self._list()
            await self._list()
        except Refused:
            return False
        return True

    async def _list(self) -> Targets:
        return await self._driver.ask(targets.read_list(self._driver.address, self._kind))
