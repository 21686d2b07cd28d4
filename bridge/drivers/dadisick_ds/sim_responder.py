"""The simulated DS's answers to broadcasts: a datagram in, a datagram out."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address
from xml.sax.saxutils import quoteattr

from bridge.drivers.dadisick_ds.sim import DsSimulator

_ITEM = re.compile(r'<Item key="(\w{1,40})" value="([^"]{0,40})"')


@dataclass
class BroadcastResponder:
    sensor: DsSimulator
    mac: str = "00:06:77:28:d1:82"
    refuses: bool = False

    def answer(self, datagram: bytes) -> bytes:
        """Empty when the sensor stays silent."""
        own = bytes.fromhex(self.mac.replace(":", ""))
        payload = datagram[16:]
        if datagram[14:16] != b"\x01\x02" or int.from_bytes(datagram[2:4]) != len(payload):
            return b""
        middle = own + datagram[10:14] + b"\x00\x00"
        if datagram[:10] == b"\x10\x00\x00\x08" + b"\xff" * 6:
            return b"\x90\x00\x02\x67" + middle + self._describe()
        if datagram[:2] == b"\x11\x00" and datagram[4:10] == own:
            success = "TRUE" if self._configure(payload.decode("latin-1")) else "FALSE"
            items = {"Success": f" {success} ", "IPConfigDuration": "10000"}
            return b"\x91\x00\xa3\x00" + middle + self._document("IPConfigResult", items)
        return b""

    def _describe(self) -> bytes:
        items = {
            "IPAddress": self.sensor.ip_address,
            "IPMask": self.sensor.mask,
            "IPGateway": self.sensor.gateway,
            "DeviceType": f" {self.sensor.name} ",
            "FirmwareVersion": self.sensor.firmware,
            "SerialNumber": self.sensor.serial_number,
            "LocationName": "",
            "IPConfigDuration": "10000",
            "HasDHCPClient": "FALSE",
        }
        return self._document("NetScanResult", items)

    def _configure(self, document: str) -> bool:
        items = dict(_ITEM.findall(document))
        try:
            new = [IPv4Address(items[key].strip()) for key in ("IPAddress", "IPMask", "IPGateway")]
        except (KeyError, ValueError):
            return False
        if not self.refuses:
            self.sensor.ip_address, self.sensor.mask, self.sensor.gateway = map(str, new)
            self.sensor.obey("set_ip", self.sensor.ip_address)
        return not self.refuses

    def _document(self, root: str, items: dict[str, str]) -> bytes:
        lines = (
            '<?xml version="1.0" ?>',
            f'<{root} MACAddr="{self.mac.upper()}">',
            *(f'<Item key="{key}" value={quoteattr(value)} />' for key, value in items.items()),
            f"</{root}>",
        )
        return "\n".join(lines).encode()
