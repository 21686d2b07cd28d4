"""Builds and drives libmodbus_client.c, which lists the commands."""

import asyncio
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

SOURCE = Path(__file__).with_name("libmodbus_client.c")


def build(folder, need):
    need("cc")
    header = b"#include <modbus/modbus.h>\n"
    found = subprocess.run(["cc", "-E", "-"], input=header, capture_output=True)
    need("libmodbus-dev", found.returncode == 0)
    program = folder / "libmodbus_client"
    subprocess.run(["cc", "-Wall", "-o", program, SOURCE, "-lmodbus"], check=True)
    return program


@asynccontextmanager
async def libmodbus(program, port):
    """Gives `ask`, which sends one command and returns its line of output."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(program, str(port), stdin=pipe, stdout=pipe)

    async def ask(*words):
        process.stdin.write(" ".join(map(str, words)).encode() + b"\n")
        return (await process.stdout.readline()).decode().strip()

    try:
        yield ask
    finally:
        process.stdin.close()
        await process.communicate()
