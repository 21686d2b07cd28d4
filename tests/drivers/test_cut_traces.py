"""A trace ends wherever the program stopped, which is no error of the sensor."""

import json

import pytest

from bridge.runtime import trace
from bridge.runtime.replay import replay
from tests.cli.test_direct import sensor
from tests.process import cli, cli_async
from tests.rig import plans_for

READ = {"read": "s.raw", "values": []}
TIMEOUT = {"timeout": "", "values": []}


async def steps_of(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return [step async for step in replay(path)]


@pytest.mark.parametrize(
    ("family", "tag"), [("isys6030", "s.range_max"), ("dadisick_ds", "s.distance")]
)
async def test_a_healthy_trace_shows_no_error_wherever_it_is_cut(tmp_path, family, tag):
    saved = tmp_path / "whole.jsonl"
    async with sensor(tmp_path, family, timeout="1s") as (_, config):
        await cli_async("read", config, tag, "--trace-file", saved)
    lines = saved.read_text().splitlines()[:40]
    whole = await steps_of(tmp_path / "cut.jsonl", lines)
    cut_off = 0
    for end in range(2, len(lines) + 1):
        *before, last = await steps_of(tmp_path / "cut.jsonl", lines[:end])
        assert not any(step.cut_off for step in before)
        assert last.error == "", lines[end - 1]
        if not last.cut_off:
            expected = whole[len(before)].samples
            assert [s[:2] for _, s in last.samples] == [s[:2] for _, s in expected]
        cut_off += last.cut_off
    assert cut_off


def trace_of(*events):
    plans = plans_for({"s": {"driver": "rs485_distance", "port": "COM1"}})
    records = (json.dumps({"time": 1, "port": "COM1"} | event) for event in events)
    return [trace.head_line(plans.values()), *records]


@pytest.mark.parametrize(
    ("events", "error"),
    [
        ([READ, TIMEOUT], "no answer"),
        ([READ, READ], "but the trace has no further request"),
        ([READ, {"tx": "ff"}, {"rx": "ff"}], "but the trace has ff"),
    ],
)
async def test_a_true_error_at_the_end_is_still_shown(tmp_path, events, error):
    step, *_ = await steps_of(tmp_path / "t.jsonl", trace_of(*events))
    assert step.error.endswith(error)
    assert not step.cut_off


def test_a_command_that_is_cut_off_is_not_shown_as_done(tmp_path):
    path = tmp_path / "t.jsonl"
    path.write_text("\n".join(trace_of({"call": "s.teach_point", "values": [30]})) + "\n")
    assert cli("replay", path).stdout.endswith("teach_point 30: the trace of this line ends here\n")
    row = json.loads(cli("replay", path, "--json").stdout)
    assert (row["error"], row["cut_off"]) == (None, True)
