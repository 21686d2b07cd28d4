"""An earlier home of `bridge.load_config`, kept for programs that import it from here."""

from bridge.app.config import Config, FormatVersion, TopSection, load_config

__all__ = ["Config", "FormatVersion", "TopSection", "load_config"]
