from typing import Annotated

from acme_h1 import protocol
from bridge.drivers import api
from bridge.drivers.api import DataType, Field, Measurement, Quality, Setting, Values, units

Reference = Annotated[float, Field(DataType.FLOAT64, "True humidity", range=(10, 90), step=0.1)]
Offset = Annotated[float, Field(DataType.FLOAT64, "New offset", unit=units.PERCENT)]


class Hygrometer(api.Driver):
    """Acme H1 humidity probe on RS-485."""

    manufacturer = "Acme"
    model = "H1"

    humidity = Measurement(DataType.FLOAT64, "Humidity", unit=units.PERCENT, range=(0, 100))
    heater = Setting(DataType.UINT8, "Heater mode", states={0: "off", 1: "on", 2: "auto"})

    @classmethod
    def profile(cls, options: api.Options) -> api.Profile:
        return api.Profile(
            poll=0.2, timeout=0.2, baud=9600, address=1, addresses=range(1, 17), poll_bytes=12
        )

    async def probe(self) -> int:
        await self.measure()
        return self.address

    @api.reads(humidity)
    async def measure(self) -> Values:
        tenths = await self.ask(protocol.request(self.address, protocol.HUMIDITY))
        return {self.humidity: Quality.NO_READING if tenths == protocol.WET else tenths / 10}

    @api.reads(heater)
    async def read_heater(self) -> Values:
        return {self.heater: await self.ask(protocol.request(self.address, protocol.GET_HEATER))}

    @api.writes(heater)
    async def write_heater(self, mode: int) -> None:
        await self.ask(protocol.request(self.address, protocol.SET_HEATER, mode))

    @api.command(api.Role.ENGINEER)
    async def calibrate(self, reference: Reference) -> Offset:
        """Calibrate against a reference, and return the new offset."""
        tenths = round(reference * 10)
        return await self.ask(protocol.request(self.address, protocol.CALIBRATE, tenths)) / 10
