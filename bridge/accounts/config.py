"""The `users` section of the configuration."""

from collections.abc import Mapping
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, Field

from bridge.accounts.passwords import check_hash
from bridge.files.fields import OneOf, Section
from bridge.files.node import Node
from bridge.model.spec import Role


def _hash(written: str) -> str:
    check_hash(written)
    return written


class UserSection(Section):
    """One account."""

    role: Annotated[Role, OneOf([Role.VIEWER, Role.OPERATOR, Role.ENGINEER])]
    """A viewer reads, an operator also writes and calls, an engineer may also disrupt."""
    password_hash: Annotated[str, AfterValidator(_hash)] = Field(repr=False)
    """The line that `sensor-bridge password` prints."""


Users: TypeAlias = Mapping[str, UserSection]
"""Accounts by user name."""


def check(node: Node, users: Users) -> None:
    """Report names that no account may have. `node` is the `users` mapping."""
    for name in users:
        if not name.strip() or name.lower() == "anonymous":
            node[name].error("choose another name; this one means a client without one")
