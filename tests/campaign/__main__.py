"""The soak: `python -m tests.campaign [--minutes M] [--seed N]`."""

import argparse
import asyncio
import logging
import sys
import tempfile
from pathlib import Path
from time import monotonic

from tests.campaign.campaign import Campaign
from tests.campaign.growth import check_growth, usage_at_rest
from tests.campaign.report import circumstances, summary

FAULTS_PER_MINUTE = 100


async def soak(campaign, folder, minutes):
    """Kills come first, so that one process lives through the warm-up and all that follows."""
    record, usages = campaign.record, []

    def reached(part):
        long_enough = monotonic() - record.began >= part * minutes * 60
        return long_enough and record.faults.total() >= part * minutes * FAULTS_PER_MINUTE

    async with campaign.running(folder):
        await campaign.inject(lambda: reached(0.1))
        for part in (0.3, 1):
            await campaign.inject(lambda part=part: reached(part), campaign.kinds - {"kill -9"})
            if record.violations:
                return
            await campaign.finish()
            usages.append(await usage_at_rest(campaign.subject))
            print(f"After {record.faults.total()} faults: {usages[-1]}", flush=True)
        check_growth(record, *usages)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.campaign", description=__doc__)
    parser.add_argument(
        "--minutes",
        type=float,
        default=20,
        help=f"at least this long, and {FAULTS_PER_MINUTE} faults for each (default: 20)",
    )
    parser.add_argument("--seed", type=int, default=1, help="chooses the faults (default: 1)")
    arguments = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    campaign = Campaign(arguments.seed)
    print(f"Injecting faults for at least {arguments.minutes:g} min", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(soak(campaign, Path(folder), arguments.minutes))
    print(circumstances(campaign), summary(campaign), sep="\n")
    return 1 if campaign.record.violations else 0


if __name__ == "__main__":
    sys.exit(main())
