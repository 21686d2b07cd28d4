"""Whether the bridge holds more after the faults than before."""

import asyncio
from time import monotonic

from tests.campaign.record import Promise
from tests.campaign.subject import Usage

ALLOWED = Usage(tasks=0, threads=0, objects=5000, files=0, megabytes=5)
_SETTLE = 25
"""Seconds in which the sessions of vanished clients expire."""


async def usage_at_rest(subject):
    """The least of several looks, since a write that is under way has tasks of its own."""
    looks, end = [], monotonic() + _SETTLE
    while monotonic() < end:
        looks.append(await subject.usage())
        await asyncio.sleep(0.5)
    return Usage(*map(min, zip(*looks, strict=True)))


def check_growth(record, before, after):
    for name, old, new, allowed in zip(Usage._fields, before, after, ALLOWED, strict=True):
        if new > old + allowed:
            record.convict(Promise.RESOURCES, f"{name} grew from {old} to {new}")
