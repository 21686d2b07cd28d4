"""The work of checking a file grows with its size, not with its mistakes times its tags."""

import cProfile
import pstats
from fnmatch import fnmatchcase

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge import load_config
from bridge.drivers.registry import find_plugin
from bridge.files.report import FileError
from bridge.history.config import HistorySection
from bridge.model.store import TagStore
from tests.process import write_config


def plant(size, **keys):
    device = {"driver": "rs485_distance", **keys}
    return {"devices": {f"gauge_{n}": device | {"port": f"COM{n}"} for n in range(size)}}


def history(size, pattern):
    return plant(size) | {"opcua": {"history": {"tags": [pattern.format(n) for n in range(size)]}}}


def registers(size, tag):
    entries = [{"address": 2 * n, "tag": tag.format(n)} for n in range(size)]
    return plant(size) | {"modbus": {"map": {"units": {1: {"input_registers": entries}}}}}


def faults(folder, sections):
    path, profile = write_config(folder, **sections), cProfile.Profile()
    with pytest.raises(FileError) as raised:
        profile.runcall(load_config, path)
    return [problem.message for problem in raised.value.problems], pstats.Stats(profile).total_calls


@pytest.mark.parametrize(
    ("sections", "meant"),
    [
        (lambda size: history(size, "gauge_{}.rae"), "gauge_{}.raw"),
        (lambda size: history(size, "guage_{}.raw"), "gauge_{}.raw"),
        (lambda size: history(size, "gauge_{}"), "gauge_{}.*"),
        (lambda size: history(size, "*.temperatur{}"), "*.temperature"),
        (lambda size: registers(size, "guage_{}.raw"), "gauge_{}"),
        (lambda size: registers(size, "gauge_{}.rae"), "gauge_{}.raw"),
        (lambda size: plant(size, pol="1s"), "poll"),
        (lambda size: plant(size, driver="isys6030", settings={"range_mx": 1}), "range_max"),
    ],
)
def test_four_times_the_plant_and_its_mistakes_is_four_times_the_work(tmp_path, sections, meant):
    faults(tmp_path, sections(1))  # imports what it needs
    _, few = faults(tmp_path, sections(30))
    messages, many = faults(tmp_path, sections(120))
    assert many < 4.5 * few
    hints = [message.rpartition("; ")[2] for message in messages]
    assert hints == [f"did you mean {meant.format(n)}?" for n in range(120)]


STORE = TagStore()
for name, family in {"a": "isys6030", "ab": "rs485_distance", "b-1": "rs485_distance"}.items():
    STORE.add(name, find_plugin(family).family())
PIECES = "* * * ? . . a b -1 raw r output0 threshold [ab] [!a] [.] [ ] [] !".split()


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=5).map("".join), max_size=3))
def test_history_patterns_match_as_fnmatch_does(patterns):
    from bridge.history.patterns import Paths

    section, paths = HistorySection(tags=patterns), [tag.path for tag in STORE.tags()]
    for path in paths:
        assert section.matches(path) == any(fnmatchcase(path, one) for one in patterns)
    for pattern in patterns:
        assert Paths(STORE).any_matches(pattern) == any(fnmatchcase(p, pattern) for p in paths)
