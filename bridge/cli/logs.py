"""Logging that never holds up the event loop."""

import atexit
import json
import logging
import os
import queue
import threading
from contextlib import suppress
from datetime import UTC, datetime

_MAX_LINES = 10_000
_STDERR = 2


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class BackgroundHandler(logging.Handler):
    """Writes from a thread. When the terminal or pipe stalls, lines are dropped and counted."""

    def __init__(self, descriptor: int = _STDERR) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_LINES)
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()
        atexit.register(self.finish)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                notice = {"msg": f"{self._dropped} log lines were lost", "levelname": "WARNING"}
                self._lines.put_nowait(self.format(logging.makeLogRecord(notice)))
                self._dropped = 0
            self._lines.put_nowait(self.format(record))
        except queue.Full:
            self._dropped += 1

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(timeout=1)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            data = (line + "\n").encode(errors="backslashreplace")
            with suppress(OSError):  # a full disk stops the log, and nothing else
                while data:
                    data = data[os.write(self._descriptor, data) :]


def start_logging(level: str = "info", as_json: bool = False) -> None:
    handler = BackgroundHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(JsonFormatter() if as_json else plain)
    # Libraries stay at errors even with `debug`: theirs would print passwords on the wire.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("bridge").setLevel(level.upper())
