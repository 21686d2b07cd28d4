"""What the docs and examples of a release named can still be imported."""

import logging
from importlib import import_module
from pkgutil import resolve_name

import pytest

import bridge
from bridge.drivers import registry
from bridge.model import audit

RELEASED = {
    "bridge": "__version__",
    "bridge.cli.main": "main app",
    "bridge.cli.app": "Bridge restart_reasons",
    "bridge.cli.config": "Config FormatVersion TopSection load_config",
    "bridge.runtime.replay": "replay Step",
    "bridge.drivers.api.simulator": "Simulator Event",
    "bridge.drivers.api": """
        GARBAGE MORE DataType Diagnostic Driver Field Framing Health Identity LinkLost
        Measurement Miswired NoAnswer NotSupported Options OutOfRange Profile Quality Refused
        Request Role Sample Setting TagSpec Unexpected Value Values command reads reads_each
        states_of units writes writes_each
    """,
}


@pytest.mark.parametrize("module", RELEASED)
def test_its_names_are_there(module):
    found = import_module(module)
    assert [name for name in RELEASED[module].split() if not hasattr(found, name)] == []


def test_the_old_homes_give_the_same_objects():
    assert resolve_name("bridge.cli.app:Bridge") is bridge.Bridge
    assert resolve_name("bridge.cli.config:load_config") is bridge.load_config


def test_the_entry_point_group_and_the_audit_logger_keep_their_names():
    assert registry.ENTRY_POINTS == "sensor_bridge.drivers"
    assert audit.log is logging.getLogger("bridge.audit")
