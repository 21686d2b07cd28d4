"""mbpoll, a Modbus master that shares no code with the bridge. Use it after `need("mbpoll")`."""

import asyncio
import re

_TABLES = {"coils": "0", "discrete_inputs": "1", "input_registers": "3", "holding_registers": "4"}
_TYPES = {"uint16": "", "int32": ":int", "float32": ":float"}
_EXCEPTIONS = {
    "Illegal function": 0x01,
    "Illegal data address": 0x02,
    "Illegal data value": 0x03,
    "Slave device or server failure": 0x04,
    "Slave device or server is busy": 0x06,
    "Gateway path unavailable": 0x0A,
    "Target device failed to respond": 0x0B,
}


class MbpollError(Exception):
    """`code` is the Modbus exception, or None for any other failure."""

    def __init__(self, output):
        super().__init__(output)
        self.code = next((code for text, code in _EXCEPTIONS.items() if text in output), None)


class Mbpoll:
    """Each call is a process and a connection of its own. Addresses count from 0.

    mbpoll itself knows uint16, int32 and float32, in the orders ABCD and CDAB.
    """

    def __init__(self, port, unit=1):
        self.port, self.unit = port, unit

    async def read(self, table, address, count=1, type="uint16", order="ABCD"):
        output = await self._run(table, address, type, order, "-c", count, "127.0.0.1")
        values = re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)
        assert len(values) == count, output
        return [float(value) if type == "float32" else int(value) for value in values]

    async def write(self, table, address, *values, type="uint16", order="ABCD"):
        output = await self._run(table, address, type, order, "127.0.0.1", "--", *values)
        assert f"Written {len(values)} references" in output, output

    async def _run(self, table, address, type, order, *rest):
        arguments = ["-1", "-0", "-q", "-o", 10, "-p", self.port, "-a", self.unit, "-r", address]
        arguments += ["-t", _TABLES[table] + _TYPES[type], *{"ABCD": ["-B"], "CDAB": []}[order]]
        process = await asyncio.create_subprocess_exec(
            "mbpoll",
            *map(str, [*arguments, *rest]),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        output = (await process.communicate())[0].decode()
        if process.returncode or "failed" in output:
            raise MbpollError(output)
        return output
