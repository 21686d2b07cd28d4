"""The format of a backup."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from bridge.cli.common import note
from bridge.cli.config import FormatVersion
from bridge.files.fields import Section
from bridge.files.reader import read_yaml
from bridge.files.report import Report
from bridge.model.device import Device
from bridge.model.errors import RequestError
from bridge.model.sample import Value
from bridge.model.spec import Family, Kind
from bridge.model.tag import Tag
from bridge.model.text import plain_value
from bridge.runtime.config import read_settings


class BackupFile(Section):
    format: Literal["sensor-bridge-backup"]
    version: FormatVersion
    driver: str
    saved: Any = None
    identity: Any = None
    settings: dict[str, Any] | None


def stored_settings(device: Device) -> list[Tag]:
    tags = device.tags.values()
    return [tag for tag in tags if tag.spec.kind is Kind.SETTING and not tag.spec.transient]


def identity(device: Device) -> list[Tag]:
    return [tag for tag in device.tags.values() if tag.spec.kind is Kind.IDENTITY]


def why_left_out(tag: Tag) -> str:
    """Empty if the setting can be saved and written back."""
    if tag.sample.value is None:
        return tag.sample.quality
    try:
        tag.spec.check(tag.sample.value)
    except RequestError as error:
        return str(error)
    return ""


def dump(device: Device) -> str:
    lines = [
        "format: sensor-bridge-backup",
        "version: 1",
        f"driver: {device.family.name}",
        f'saved: "{datetime.now(UTC).isoformat(timespec="seconds")}"',
        "identity:  # for the record; never written",
        *(
            _entry(tag, tag.sample.value)
            for tag in identity(device)
            if tag.sample.value is not None
        ),
        "settings:",
    ]
    for tag in stored_settings(device):
        if (why := why_left_out(tag)) or tag.sample.value is None:
            lines.append(f"  # {tag.spec.name} is left out: {why}")
        else:
            lines.append(_entry(tag, tag.sample.value))
    return "\n".join(lines) + "\n"


def _entry(tag: Tag, value: Value) -> str:
    # JSON is YAML, and its quotes keep any text from a sensor as text.
    entry = f"  {tag.spec.name}: {json.dumps(plain_value(tag.spec, value))}"
    remarks = [tag.spec.unit.symbol] if tag.spec.unit else []
    if tag.spec.acts:
        remarks.append("compared, but never written")
    return f"{entry}  # {'; '.join(remarks)}" if remarks else entry


def load(path: Path, family: Family) -> dict[str, Value]:
    """The settings of a backup of this family. Raises FileError."""
    report, settings = Report(), {}
    root = read_yaml(path, report)
    if root and "format" not in root:
        root.error("this is no backup; make one with `sensor-bridge backup`")
    elif root and (head := root.parse(BackupFile)):
        if head.driver.lower() == family.name:
            settings = read_settings(root["settings"], family)
        else:
            root["driver"].error(f"this is a backup of a {head.driver}, not of a {family.name}")
    report.raise_errors()
    for warning in report.warnings:
        note(str(warning))
    return settings
