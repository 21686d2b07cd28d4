"""Samples as table rows, lines and JSON."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime

from bridge.cli.output.terminal import note, print_json, print_table
from bridge.model.sample import Sample
from bridge.model.tag import Tag
from bridge.model.text import format_value, printable

HEADINGS = ("Tag", "Value", "Unit", "Quality")


def clock_time(time: float) -> str:
    return datetime.fromtimestamp(time).strftime("%H:%M:%S.%f")[:-3]


def row(tag: Tag, sample: Sample) -> tuple[str, ...]:
    unit = tag.spec.unit.symbol if tag.spec.unit else ""
    return tag.path, format_value(tag.spec, sample.value), unit, sample.quality


def record(tag: Tag, sample: Sample) -> dict[str, object]:
    return {
        "tag": tag.path,
        "value": sample.value,
        "unit": tag.spec.unit and tag.spec.unit.symbol,
        "quality": sample.quality,
        "time": datetime.fromtimestamp(sample.time, UTC).isoformat(timespec="milliseconds"),
    }


def line(tag: Tag, sample: Sample, as_json: bool) -> str:
    if as_json:
        return json.dumps(record(tag, sample))
    return printable("  ".join([clock_time(sample.time), *filter(None, row(tag, sample))]))


def print_samples(samples: Mapping[Tag, Sample], as_json: bool) -> None:
    if as_json:
        print_json([record(tag, sample) for tag, sample in samples.items()])
    else:
        print_table(HEADINGS, (row(tag, sample) for tag, sample in samples.items()))


def note_troubles(troubles: Mapping[str, str]) -> None:
    for name, reason in troubles.items():
        note(printable(f"{name}: {reason}"))
