"""Traces that the first release recorded still replay, although the drivers ask differently."""

import json

import pytest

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


def test_a_ds_trace_replays_whole_although_it_lacks_what_the_driver_now_asks():
    values, errors = replayed("trace-v1-ds.jsonl")
    assert errors == [None] * 3
    # It has no ready_status, without which its three zeros are no reading.
    assert values["s.ssi_word"] == [81790, 74074, 74214, None, None, None, 83272, 118394]
    assert values["s.distance"][:2] == pytest.approx([6.0117, 5.7545])
    assert sum(value is not None for value in values["s.velocity"]) == 5
