"""Does what the tutorial says, and sees what it shows."""

import asyncio
import re
import shlex
import subprocess
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from benchmarks.ports import free_port
from bridge.model.text import parse_number
from tests.process import cli_async, started

PAGE = Path(__file__).parents[3] / "docs/profiles-tutorial.md"


async def test_the_tutorial_leads_to_a_value_in_the_plc(tmp_path, need):
    need("mbpoll")
    text = PAGE.read_text(encoding="utf-8").replace("/tmp/pt10", str(tmp_path / "pt10"))
    text = text.replace("0.0.0.0:4840", "127.0.0.1:0").replace("0.0.0.0", "127.0.0.1")
    text = text.replace("5020", str(free_port()))
    commands = 0
    async with AsyncExitStack() as background:
        for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
            if language == "yaml":
                (tmp_path / block.split()[1]).write_text(block, encoding="utf-8")
                continue
            for step in block.removeprefix("$ ").split("\n$ "):
                await take(*step.splitlines(), folder=tmp_path, background=background)
                commands += 1
    assert commands == text.count("\n$ ") > 7
    assert "pump.temperature" in (tmp_path / "registers.csv").read_text(encoding="utf-8")


async def take(command, *shown, folder, background):
    program, *arguments = shlex.split(command)
    if arguments[-1] == "&":
        ready = shown[0].removeprefix("... ")
        await background.enter_async_context(
            started(folder, *arguments[:-1], ready=ready, cwd=folder)
        )
        return
    if program == "mbpoll":
        done = await asyncio.to_thread(
            subprocess.run, [program, *arguments], capture_output=True, text=True
        )
    else:
        done = await cli_async(*arguments, cwd=folder)
    output = done.stdout + done.stderr
    assert (done.returncode != 0) == any("error:" in line for line in shown), output
    printed = [words(line) for line in output.splitlines()]
    for line in shown:
        assert [roughly(word) for word in words(line)] in printed, output


def roughly(word):
    """The simulator's measurements move by 1 %."""
    return pytest.approx(word, rel=0.02, abs=0) if isinstance(word, float) else word


def words(line):
    return [word if parse_number(word) is None else parse_number(word) for word in line.split()]
