"""Rewrites the tables at the end of docs/sensors/FAMILY.md from the drivers.

Usage: python -m tools.sensor_tables [FAMILY...]
"""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

from bridge.drivers.registry import plugins
from bridge.model.field import Field
from bridge.model.spec import CommandSpec, Family, Kind, Role, TagSpec

PAGES = Path(__file__).parent.parent / "docs" / "sensors"
HEADING = "## Tags and commands"
_NUMBERED_GROUP = re.compile(r"([a-z_]+)([0-9]+)\.")


def page_for(name: str) -> str:
    """The family's page as it should be."""
    written = (PAGES / f"{name}.md").read_text(encoding="utf-8")
    return written.partition(HEADING)[0] + _tables(plugins()[name].family())


def _tables(family: Family) -> str:
    parts = [
        HEADING,
        "Generated from the driver by `make docs`. Every device also has the "
        "[bridge's own tags](../behaviour.md#tags).",
    ]
    for kind in Kind:
        if rows := _fold(_tag_row(tag) for tag in family.tags if tag.kind is kind):
            title = "Identity" if kind is Kind.IDENTITY else f"{kind.capitalize()}s"
            parts += [f"### {title}", _table(["Tag", "Type", "Unit", "Values", "Meaning"], rows)]
    if family.commands:
        headings = ["Command", "Arguments", "Result", "Role", "Meaning"]
        parts += ["### Commands", _table(headings, map(_command_row, family.commands))]
    return "\n\n".join(parts) + "\n"


def _fold(rows: Iterable[list[str]]) -> list[list[str]]:
    """One row for the same tag of numbered groups, such as pin1 to pin12."""
    folded: dict[tuple[str, ...], list[str]] = {}
    for name, *cells in rows:
        group = _NUMBERED_GROUP.match(name)
        if group:
            name = f"{group[1]}{{}}.{name[group.end() :]}"
            cells[-1] = re.sub(rf"(?i)({group[1]} ?){group[2]}\b", r"\1N", cells[-1])
        folded.setdefault((name, *cells), []).append(group[2] if group else "")
    return [
        [f"`{name.format(_span(numbers))}`", *cells] for (name, *cells), numbers in folded.items()
    ]


def _span(numbers: list[str]) -> str:
    return numbers[0] if len(numbers) == 1 else f"{{{numbers[0]}..{numbers[-1]}}}"


def _tag_row(tag: TagSpec) -> list[str]:
    unit = tag.unit.symbol if tag.unit else ""
    role = " (engineer)" if tag.kind is Kind.SETTING and tag.role is Role.ENGINEER else ""
    return [tag.name, tag.type_name, unit, _values(tag), tag.description + role]


def _values(field: Field) -> str:
    if field.states:
        return ", ".join(f"{number} `{name}`" for number, name in field.states.items())
    limits = "{:.12g} to {:.12g}".format(*field.range) if field.range else ""
    return ", ".join(filter(None, (limits, field.step and f"step {field.step:g}")))


def _command_row(command: CommandSpec) -> list[str]:
    arguments = "; ".join(f"`{field.name}`: {field.accepts}" for field in command.arguments)
    result = command.result.description if command.result else ""
    return [f"`{command.name}`", arguments, result, command.role.name.lower(), command.description]


def _table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", "\\|") for c in line) + " |" for line in lines
    )


if __name__ == "__main__":
    for family_name in sys.argv[1:] or [page.stem for page in PAGES.glob("*.md")]:
        (PAGES / f"{family_name}.md").write_text(page_for(family_name), encoding="utf-8")
