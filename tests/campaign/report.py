"""A campaign's result in words."""

import math
import re
from time import monotonic

_SHOWN = 10
_CONTEXT = 4.0
_ALWAYS = ("damage that made a valid frame", "Good values from damage that made a valid frame")


def summary(campaign):
    record, watch = campaign.record, campaign.watch
    seconds = monotonic() - record.began
    counts = dict.fromkeys(_ALWAYS, 0) | {k: n for k, n in record.counts.items() if type(k) is str}
    lines = [f"Seed {campaign.seed}: {record.faults.total()} faults in {seconds / 60:.1f} min"]
    lines += [f"{count:9} {kind}" for kind, count in sorted(record.faults.items())]
    lines += ["The record", *(f"{count:9} {name}" for name, count in sorted(counts.items()))]
    lines.append("Lowest rates while healthy")
    lines += [
        f"{min(meter.lowest, 1):9.0%} of {meter.rate}/s: {' '.join(meter.counter)}"
        for meter in watch.meters
        if meter.lowest < math.inf
    ]
    lines.append(f"Slowest recovery: {watch.slowest_recovery:.1f} s")
    lines.append(f"Time lost to a busy machine: {record.starvation.total / seconds:.0%}")
    lines.append(f"Violations: {len(record.violations)}")
    return "\n".join([*lines, *map(str, _firsts(record.violations))])


def _firsts(violations):
    """One of each sort, since a single cause is convicted at every read."""
    sorts = {}
    for violation in violations:
        sorts.setdefault(re.sub(r"[\d.]+", "", violation.text), violation)
    return list(sorts.values())[:_SHOWN]


def circumstances(campaign):
    """The faults and the bridge's log around the first violation."""
    if not campaign.record.violations:
        return ""
    when = campaign.record.violations[0].time
    diary = ((time, f"FAULT {text}") for time, text in campaign.record.diary)
    events = sorted([*diary, *campaign.subject.log], key=lambda event: event[0])
    near = (event for event in events if when - _CONTEXT < event[0] < when + 0.5)
    return "\n".join(f"{time:7.2f} s  {text}" for time, text in near if ": confirmed" not in text)
