"""Logging that never holds up the event loop."""

import json
import logging
from datetime import UTC, datetime
from enum import StrEnum
from time import monotonic

from bridge.cli.process.background import MAX_LINES, STDERR, BackgroundWriter

NOTICE = "log"
_SHOW_LOSS_FOR = 86400.0


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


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
    def __init__(self) -> None:
        super().__init__()
        self._writer = BackgroundWriter(STDERR, self._notice)
        self._lost = 0
        self._lost_at = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        self._writer.write(self.format(record))

    def trouble(self) -> str:
        """What a log that cannot be written cannot say itself. Ask regularly."""
        parts = []
        if failure := self._writer.failure:
            why = (failure.strerror or "it fails").lower()
            parts.append(f"the log cannot be written: {why}; up to {MAX_LINES:,} lines are kept")
        if self._lost != self._writer.lost_in_all:
            self._lost = self._writer.lost_in_all
            self._lost_at = monotonic()
        if self._lost and monotonic() - self._lost_at < _SHOW_LOSS_FOR:
            parts.append(f"{self._lost} log lines were lost, which may include records of writes")
        return "; ".join(parts)

    def _notice(self, lost: int) -> str:
        notice = {"msg": f"{lost} log lines were lost", "levelname": "WARNING", "name": __name__}
        return self.format(logging.makeLogRecord(notice))


def start_logging(level: str = "info", as_json: bool = False) -> None:
    handler = BackgroundHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(JsonFormatter() if as_json else plain)
    # Libraries stay at errors even with `debug`: theirs would print passwords on the wire.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("bridge").setLevel(level.upper())
    logging.getLogger("bridge.audit").setLevel(logging.INFO)  # a record of writes is never noise


def post_trouble(notices: dict[str, str]) -> None:
    for handler in logging.getLogger().handlers:
        if isinstance(handler, BackgroundHandler):
            if trouble := handler.trouble():
                notices[NOTICE] = trouble
            else:
                notices.pop(NOTICE, None)


def log_plainly() -> None:
    """For commands that end by themselves. They report a missing sensor in their own words."""
    logging.basicConfig(level=logging.ERROR, format="%(message)s", force=True)
    logging.getLogger("bridge").setLevel(logging.WARNING)
    logging.getLogger("bridge.runtime.vitals").setLevel(logging.ERROR)
