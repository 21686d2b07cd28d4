"""Follows the radar when its address changes."""

from dataclasses import dataclass

from bridge.drivers.api import Driver, NoAnswer, Refused
from bridge.drivers.isys6030 import protocol
from bridge.drivers.isys6030.protocol import FACTORY_ADDRESS, Name


@dataclass
class Addressing:
    """A new address is lost at a restart unless it was saved, and a factory reset changes it too.

    The radar is then looked for where it may have gone, and known there by its serial number.
    """

    _driver: Driver
    _name: Name | None = None
    _stored: int | None = None
    """The address in its EEPROM, where that may be another than the present one."""
    _offered: int | None = None
    """An address that it was sent, and has not confirmed."""

    async def move(self, address: int) -> None:
        await self._prepare(address)
        self._stored = self._stored or self._driver.address
        self._offered = address  # before the frame: the radar may move although its answer is lost
        await self._driver.ask(protocol.write(self._driver.address, protocol.ADDRESS, address))
        self._driver.address = address
        self._offered = None

    async def save(self) -> None:
        await self._driver.ask(protocol.save_settings(self._driver.address))
        self._stored = None

    async def factory_reset(self) -> None:
        self._driver.require_free(FACTORY_ADDRESS)
        await self._prepare(FACTORY_ADDRESS)
        self._offered = FACTORY_ADDRESS
        self._driver.restarts()
        await self._driver.ask(protocol.factory_reset(self._driver.address))
        self._stored = FACTORY_ADDRESS
        self._offered = None

    async def find(self) -> None:
        """Asks nothing unless the radar may have moved."""
        here = self._driver.address
        taken = (here, *self._driver.neighbours())
        elsewhere = [a for a in (self._offered, self._stored) if a and a not in taken]
        if not elsewhere:
            return
        for address in dict.fromkeys([*elsewhere, here]):
            name = await self._name_at(address)
            if name == self._name:
                self._driver.address = address
                return
        if name is None:
            raise NoAnswer(f"no answer at address {here}, nor at {elsewhere[0]}")
        # Another radar has replaced it.
        self._stored = None
        self._offered = None

    async def _prepare(self, address: int) -> None:
        with self._driver.preparing():
            self._name = await self._driver.ask(protocol.read_name(self._driver.address))
            if address != self._driver.address and await self._name_at(address):
                raise Refused(f"another radar on this line has address {address}")

    async def _name_at(self, address: int) -> Name | None:
        return await self._driver.look_for(protocol.read_name(address))
