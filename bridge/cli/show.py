"""Samples as table rows and as JSON."""

from collections.abc import Iterable
from datetime import UTC, datetime

from bridge.cli.common import print_json, print_table
from bridge.model.sample import Sample
from bridge.model.tag import Tag
from bridge.model.text import format_value, printable

HEADINGS = ("Tag", "Value", "Unit", "Quality")


def row(tag: Tag, sample: Sample | None = None) -> tuple[str, ...]:
    value, quality, _ = sample or tag.sample
    unit = tag.spec.unit.symbol if tag.spec.unit else ""
    return tag.path, format_value(tag.spec, value), unit, quality


def line(tag: Tag, sample: Sample | None = None) -> str:
    return printable("  ".join(filter(None, row(tag, sample))))


def record(tag: Tag, sample: Sample | None = None) -> dict[str, object]:
    value, quality, time = sample or tag.sample
    return {
        "tag": tag.path,
        "value": value,
        "unit": tag.spec.unit and tag.spec.unit.symbol,
        "quality": quality,
        "time": datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds"),
    }


def print_samples(tags: Iterable[Tag], as_json: bool) -> None:
    if as_json:
        print_json([record(tag) for tag in tags])
    else:
        print_table(HEADINGS, map(row, tags))
