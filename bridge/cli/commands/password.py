"""`password`."""

import sys

import typer

from bridge.accounts.passwords import hash_password
from bridge.model.errors import UsageError

MAX_PASSWORD = 1000


def password() -> None:
    """Prompts, or reads one line from standard input."""
    if sys.stdin.isatty():
        text = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        text = _line_of_input()
    if not 0 < len(text) <= MAX_PASSWORD:
        raise UsageError(f"a password has 1 to {MAX_PASSWORD} characters")
    print(hash_password(text))


def _line_of_input() -> str:
    try:
        return sys.stdin.buffer.readline(8 * MAX_PASSWORD).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise UsageError("the password on standard input is not UTF-8 text") from None
