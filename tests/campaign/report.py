"""A campaign's result in words."""

import re

from tests.campaign.truth import FORGED, STREAMED, UNEVEN
from tests.campaign.wire import FORGERIES

_SHOWN = 30


def tallies(faults, counts):
    counts = dict.fromkeys((FORGERIES, FORGED, STREAMED, UNEVEN), 0) | dict(counts)
    named = {name: count for name, count in counts.items() if type(name) is str}
    return [
        *(f"{count:9} {kind}" for kind, count in sorted(faults.items())),
        "The record",
        *(f"{count:9} {name}" for name, count in sorted(named.items())),
    ]


def sort_of(violation):
    """Its text without the reader and the numbers."""
    text = re.sub(r"^[^:]*(reader|subscriber|writer|PLC): ", "", violation.text)
    text = text.split("; else it")[0]
    text = re.sub(r"\(.*?\)|-?\b\d[\d.e+-]*|\b(None|True|False)\b", "N", text)
    return re.sub(r"\b[a-z]+\.[\w.]+", "TAG", text)


def verdict(violations):
    """One of each sort, since a single cause is convicted at every read."""
    sorts = {}
    for violation in violations:
        sorts.setdefault(sort_of(violation), []).append(violation)
    firsts = [f"{same[0]} ({len(same)} like it)" for same in sorts.values()]
    return [f"Violations: {len(violations)}", *firsts[:_SHOWN]]


def circumstances(record, devices, most=80):
    """The faults, frames and log lines before the first violation, on the lines that it names."""
    if not record.violations:
        return ""
    first = record.violations[0]
    named = [device for device in devices if device.name in first.text] or devices
    ports = {None} | {device.port.name for device in named}
    others = [device.name for device in devices if device.port.name not in ports]
    events = [
        f"{time - record.began:9.4f} s  {words} {_shown(data)}".rstrip()
        for time, port, words, data in record.before_the_first
        if port in ports
        and time - record.began < first.time + 0.02
        and not any(name in words for name in others)
    ]
    return "\n".join([*events[-most:], str(first)])


def _shown(data):
    text = data.decode("latin-1")
    return text if len(data) > 1 and text.isascii() and text.isprintable() else data.hex(" ")
