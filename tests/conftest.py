import asyncio
import os
import shutil

import pytest
from hypothesis import settings

from tests.peers.node_client import peer
from tests.peers.open62541 import open62541
from tests.simulated_line import line, simulate

__all__ = ["line", "open62541", "peer", "simulate"]

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.register_profile("long", max_examples=20_000, deadline=None, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def need():
    """`need("mbpoll")` skips a test when that tool is missing; in CI it fails instead."""

    def check(tool, present=None):
        if not (shutil.which(tool) if present is None else present):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not available")

    return check


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """A task that fails unnoticed, or an exception in a callback, fails the test."""
    errors = []
    original = asyncio.BaseEventLoop.default_exception_handler
    asyncio.BaseEventLoop.default_exception_handler = lambda loop, context: errors.append(context)
    try:
        result = yield
    finally:
        asyncio.BaseEventLoop.default_exception_handler = original
    assert not errors
    return result
