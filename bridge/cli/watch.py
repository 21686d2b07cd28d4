"""What `watch` does: a live table on a terminal, and otherwise a line per change."""

import json
import math
from collections.abc import Callable, Sequence
from time import monotonic

from rich.console import Console
from rich.live import Live

from bridge.cli import show
from bridge.cli.common import make_table, note
from bridge.cli.direct import Direct
from bridge.cli.service import Signals
from bridge.cli.tracer import clock_time
from bridge.model.device import Device
from bridge.model.spec import Kind
from bridge.model.tag import Tag
from bridge.model.text import printable


async def watch_tags(
    direct: Direct, patterns: Sequence[str], seconds: float | None, as_json: bool, in_place: bool
) -> None:
    measurements = [tag for tag in direct.store.tags() if tag.spec.kind is Kind.MEASUREMENT]
    tags = direct.select(patterns) or measurements
    devices = direct.devices_of(tags)
    signals, console = Signals(), Console()
    async with direct.opened(devices, live=True):
        end = math.inf if seconds is None else monotonic() + seconds
        if in_place and console.is_terminal and not as_json:
            with Live(console=console, auto_refresh=False) as live:
                await _until(end, signals, lambda: _draw(live, tags, devices))
        else:
            lines = _Lines(tags, devices, as_json)
            await _until(end, signals, lines.flush)
            lines.close()


async def _until(end: float, signals: Signals, show_news: Callable[[], None]) -> None:
    show_news()
    while not (signals.stop or signals.reload) and monotonic() < end:
        await signals.wait(0.1)
        show_news()


def _draw(live: Live, tags: list[Tag], devices: list[Device]) -> None:
    trouble = [(d.name, d.status.reason, "", "") for d in devices if d.status.reason]
    live.update(make_table(show.HEADINGS, [*map(show.row, tags), *trouble]), refresh=True)


class _Lines:
    """Prints changes outside the watchers, so that a closed pipe can end the command."""

    def __init__(self, tags: list[Tag], devices: list[Device], as_json: bool) -> None:
        self._tags = tags
        self._as_json = as_json
        self._lines: list[str] = []
        self._reasons = dict.fromkeys(devices, "")
        for tag in tags:
            self._changed(tag)
            tag.changed.watch(self._changed)

    def _changed(self, tag: Tag) -> None:
        text = f"{clock_time(tag.sample.time)}  {show.line(tag)}"
        self._lines.append(json.dumps(show.record(tag)) if self._as_json else text)

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        if lines:
            print("\n".join(lines), flush=True)
        for device, known in self._reasons.items():
            if device.status.reason != known:
                self._reasons[device] = device.status.reason
                note(printable(f"{device.name}: {device.status.reason or 'normal again'}"))

    def close(self) -> None:
        for tag in self._tags:
            tag.changed.unwatch(self._changed)
