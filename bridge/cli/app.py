"""An earlier home of `bridge.Bridge`, kept for programs that import it from here."""

from bridge.app.bridge import Bridge
from bridge.app.reload import restart_reasons

__all__ = ["Bridge", "restart_reasons"]
