"""Traces that the first release recorded still replay, although the drivers ask differently."""

import json

from tests.cli.test_direct import STORED
from tests.process import cli


def replayed(name):
    """Each tag's values, and the errors of all steps."""
    rows = [json.loads(line) for line in cli("replay", STORED / name, "--json").stdout.splitlines()]
    values = {}
    for row in rows:
        if "tag" in row:
            values.setdefault(row["tag"], []).append(row["value"])
    return values, [row["error"] for row in rows if "tag" not in row]


def test_a_colour_sensors_trace_replays_whole():
    values, errors = replayed("trace-v1-colour.jsonl")
    assert errors == [None] * 5
    assert values["s.red"] == [217] * 5
    assert values["s.pin1.function"] == [3]
