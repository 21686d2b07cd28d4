"""The result of a campaign on a real process, in words."""

import math
from time import monotonic

from tests.campaign.cell import DEVICES
from tests.campaign.report import circumstances, tallies, verdict


def story(campaign):
    record = campaign.record
    seconds = monotonic() - record.began
    rates = [
        f"{min(meter.lowest, 1):9.0%} of {meter.rate:g}/s: {' '.join(meter.counter)}"
        for meter in campaign.rates.meters
        if meter.lowest < math.inf
    ]
    lines = [
        circumstances(record, DEVICES),
        f"Seed {campaign.seed}: {record.faults.total()} faults in {seconds / 60:.1f} min",
        *tallies(record.faults, record.counts),
        "Lowest rates while healthy",
        *rates,
        f"Slowest recovery: {campaign.watch.slowest_recovery:.1f} s",
        f"Time lost to a busy machine: {record.starvation.total / seconds:.0%}",
        *verdict(record.violations),
    ]
    return "\n".join(lines).strip()
