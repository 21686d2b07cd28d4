"""`sensor-bridge`, which also tells its tasks and objects on SIGUSR1, and can be sabotaged."""

import asyncio
import ctypes
import gc
import os
import signal
import sys
import threading

from bridge.cli.main import main


def _census(*_):
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)  # memory that a flood used and that is free again is no growth
    # The loop's pool starts its few workers one by one, whenever all others happen to be busy.
    pooled = sum(thread.name.startswith("asyncio_") for thread in threading.enumerate())
    threads = len(os.listdir("/proc/self/task")) - pooled
    os.write(
        1, f"census {len(asyncio.all_tasks())} {threads} {sys.getallocatedblocks()}\n".encode()
    )


if __name__ == "__main__":
    signal.signal(signal.SIGUSR1, _census)
    if name := os.environ.get("CAMPAIGN_SABOTAGE"):
        from tests.campaign import sabotage

        getattr(sabotage, name)().start()
    main()
