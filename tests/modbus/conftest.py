import pytest

from bridge.modbus import image, refusal, settings, sources, writer
from bridge.model import tag


class Clock:
    """Stands still until a test moves it."""

    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    clock = Clock(float(int(image.monotonic())))
    for module in (image, refusal, settings, sources, writer, tag):
        monkeypatch.setattr(module, "monotonic", clock)
    return clock
