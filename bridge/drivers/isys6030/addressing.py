"""Follows the radar when its address changes."""

from bridge.drivers.api import Driver, NoAnswer, Refused
from bridge.drivers.isys6030 import protocol
from bridge.drivers.isys6030.protocol import FACTORY_ADDRESS, Name


class Addressing:
    """A new address is lost at a restart unless it was saved, and a factory reset changes it too.

    The radar is then looked for where it may have gone, and known there by its serial number.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._name: Name | None = None
        self._stored: int | None = None
        """The address in its EEPROM, where that may be another than the present one."""
        self._offered: int | None = None
        """An address that it was sent, and has not confirmed."""

    async def move(self, address: int) -> None:
        await self._prepare(address)
        self._stored = self._stored or self._driver.address
        self._offered = address
        await self._driver.ask(protocol.write(self._driver.address, protocol.ADDRESS, address))
        self._driver.address, self._offered = address, None

    async def save(self) -> None:
        await self._driver.ask(protocol.save_settings(self._driver.address))
        self._stored = None

    async def factory_reset(self) -> None:
        self._driver.require_free(FACTORY_ADDRESS)
        await self._prepare(FACTORY_ADDRESS)
        self._offered = FACTORY_ADDRESS
        self._driver.restarts()
        await self._driver.ask(protocol.factory_reset(self._driver.address))
        self._stored, self._offered = FACTORY_ADDRESS, None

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
        self._stored = self._offered = None  # another radar has replaced it

    async def _prepare(self, address: int) -> None:
        with self._driver.preparing():
            self._name = await self._driver.ask(protocol.read_name(self._driver.address))
            if address != self._driver.address and await self._name_at(address):
                raise Refused(f"another radar on this line has address {address}")

    async def _name_at(self, address: int) -> Name | None:
        return await self._driver.look_for(protocol.read_name(address))
