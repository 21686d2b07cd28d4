"""The server's tests share one server for each module. Each test gets a new device on it."""

import pytest_asyncio

from tests.opcua.bench import serving


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def module_bench(tmp_path_factory, peer):
    async with serving(tmp_path_factory.mktemp("opcua"), peer) as made:
        yield made


@pytest_asyncio.fixture(loop_scope="module")
async def bench(module_bench):
    await module_bench.reset()
    return module_bench


@pytest_asyncio.fixture(loop_scope="module")
async def client(bench):
    """node-opcua on an encrypted channel, as an engineer."""
    async with bench.connect() as made:
        yield made
