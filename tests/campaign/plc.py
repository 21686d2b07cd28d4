"""A PLC that reads a block of settings, changes one, and writes the whole block in each scan."""

import asyncio
import itertools

from tests.campaign.cell import BLOCKS, block_paths
from tests.campaign.ledger import Outcome
from tests.campaign.record import Promise
from tests.campaign.sessions import LOST, ModbusSession

NAME = "PLC"
FAULT = "PLC that writes whole blocks"
_INVALID = 0xFFFF
_SCAN = 0.02
_FIRST_REGISTERS = {1000: range(25), 1100: range(100, 4000)}
"""By block. The colour pin's function changes the registers behind it."""


class Plc:
    """The ledger convicts whatever else of the block is sent, and a change that is sent twice."""

    def __init__(self, doors, record, truth, ledger, watch, random):
        self._doors = doors
        self._record = record
        self._truth = truth
        self._ledger = ledger
        self._watch = watch
        self._random = random
        self._values = {
            address: itertools.cycle(random.sample(values, len(values)))
            for address, values in _FIRST_REGISTERS.items()
        }

    async def write_blocks(self):
        try:
            async with ModbusSession.open(self._doors) as session:
                for address in BLOCKS:
                    await self._change(session, address)
        except LOST as error:
            self._record.convict(Promise.RATES, f"{NAME} was cut off: {error!r}")
        self._record.fault(FAULT, "the bridge")

    async def _change(self, session, address):
        paths = block_paths(address)
        block = await session.read_block(address, len(paths))
        if _INVALID in block:  # not read yet
            return
        block[0] = next(value for value in self._values[address] if value != block[0])
        write = self._ledger.asks(NAME, paths[0], block[0])
        outcome = await session.write_block(address, block)
        self._ledger.answered(write, outcome)
        self._record.counts[f"blocks {outcome}"] += 1
        if outcome is not Outcome.CONFIRMED:
            return
        for _ in range(self._random.randint(0, 20)):
            await asyncio.sleep(_SCAN)
            await session.write_block(address, block)
        for path, value in zip(paths, await session.read_block(address, len(paths)), strict=True):
            if value != _INVALID:
                self._truth.saw(NAME, self._truth.tags[path], value, write.ended)
