"""Industrial sensors in, OPC UA and Modbus TCP out.

These names are the public API for a program that embeds the bridge.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bridge.files.report import FileError
from bridge.model.errors import (
    AccessDenied,
    BridgeError,
    Busy,
    LinkLost,
    NoAnswer,
    NotSupported,
    NotWritable,
    Offline,
    OutOfRange,
    Refused,
    RequestError,
    StartError,
    TypeMismatch,
    UnknownName,
)
from bridge.model.sample import Quality, Sample
from bridge.version import __version__

__all__ = [
    "AccessDenied",
    "Bridge",
    "BridgeError",
    "Busy",
    "Config",
    "FileError",
    "LinkLost",
    "NoAnswer",
    "NotSupported",
    "NotWritable",
    "Offline",
    "OutOfRange",
    "Quality",
    "Refused",
    "RequestError",
    "Sample",
    "StartError",
    "TypeMismatch",
    "UnknownName",
    "__version__",
    "load_config",
]

if TYPE_CHECKING:
    from bridge.app.bridge import Bridge
    from bridge.app.config import Config, load_config
else:
    # Every import of ours passes through this file, so the application loads on first use.
    _HOMES = {"Bridge": "app.bridge", "Config": "app.config", "load_config": "app.config"}

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bridge' has no attribute {name!r}")
        return getattr(import_module(f"bridge.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
