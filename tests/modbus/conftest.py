import pytest

from bridge.modbus import refusal
from bridge.modbus.image import cells, shown_tags
from bridge.modbus.writing import runner
from bridge.model import tag


class Clock:
    """Stands still until a test moves it."""

    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    clock = Clock(float(int(cells.monotonic())))
    for module in (cells, refusal, runner, shown_tags, tag):
        monkeypatch.setattr(module, "monotonic", clock)
    return clock
