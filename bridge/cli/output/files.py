"""Writes a command's result to a file, and loses none that is there."""

import os
from pathlib import Path

import typer

from bridge.model.errors import BridgeError, UsageError


def refuse_to_overwrite(path: Path | None, force: bool) -> None:
    if path and os.path.lexists(path) and not force:
        raise UsageError(f"{path} exists; name another file, or add --force")


def refuse_to_replace_yaml(path: Path | None) -> None:
    """Generated files are replaced freely. A YAML file is a configuration, a map or a backup."""
    if path and path.suffix.lower() in (".yaml", ".yml") and os.path.lexists(path):
        raise UsageError(f"{path} is a YAML file, and would be lost; name another file")


def write_output(text: str, path: Path | None) -> None:
    """UTF-8 to standard output, or to a file that is replaced whole or not at all."""
    if path is None:
        typer.echo(text.encode(), nl=False)
        return
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(text.encode())
        else:
            _replace(path.resolve(), text.encode())
    except OSError as error:
        raise BridgeError(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
