"""Samples per second into history, with 5 million rows in the file and with a tenth of that.

This row runs benchmarks/history.py, which feeds the history service directly: it has no drivers and
no servers, and --profile does not apply.
"""

from benchmarks.bench import Bench
from benchmarks.figures import Figure, Finding, Goal
from benchmarks.history import BATCH, TURNS

FEWEST_ROWS = 20 * BATCH
"""With fewer, the timed writes would outgrow the smaller file many times over."""
_LONGEST = 600


async def measure(bench: Bench) -> list[Finding]:
    sizes = (bench.history_rows // 10, bench.history_rows)
    async with bench.python("history", "benchmarks.history", "--rows", *sizes) as history:
        lines = (await history.result(_LONGEST)).splitlines()[-2 * TURNS :]
    rates = [float(line.split()[1].replace(",", "")) for line in lines]
    turns = zip(rates[::2], rates[1::2], strict=True)
    return [figure for small, large in turns for figure in _figures(sizes, small, large)]


def _figures(sizes: tuple[int, int], small: float, large: float) -> list[Finding]:
    work, as_fast = f"Samples into a history of {sizes[1]:,} rows", Goal(1, at_least=True)
    return [
        Figure(work, "/s", large, "the rate needed", 10_000, as_fast),
        Figure("The same, as it grows", "/s", large, f"ours at {sizes[0]:,} rows", small, as_fast),
    ]
