"""The `opcua` section of the configuration."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from bridge.accounts import config as accounts
from bridge.accounts.config import UserSection
from bridge.files.fields import Listen, OneOf, RelativePath, Section, as_list
from bridge.files.node import Node
from bridge.history import config as history
from bridge.history.config import HistorySection
from bridge.model.endpoint import Endpoint
from bridge.model.spec import Role
from bridge.model.store import TagStore

Mode = Annotated[str, OneOf(["sign_and_encrypt", "sign", "none"])]


class OpcUaSection(Section):
    """The OPC UA server."""

    listen: Listen = Field(Endpoint("0.0.0.0", 4840), json_schema_extra={"default": "0.0.0.0:4840"})
    """The address and port to listen on."""
    advertise: Listen | None = None
    """The host and port that clients are told to use. Default: those that the client used."""
    security: Annotated[tuple[Mode, ...], BeforeValidator(as_list, list[Mode] | Mode)] = (
        "sign_and_encrypt",
    )
    """The modes that clients may use: sign_and_encrypt, sign, none."""
    anonymous: Annotated[Role, OneOf(Role)] = Field(
        Role.VIEWER, json_schema_extra={"default": "viewer"}
    )
    """The role of a client that gives no user name; none keeps it out."""
    users: dict[str, UserSection] = Field(default_factory=dict)
    """Accounts by user name."""
    certs: RelativePath = Field(Path("certs"), validate_default=True)
    """The folder of the server's certificate and the trusted ones, relative to this file."""
    send_issuers: bool = False
    """Whether clients also get the issuers that the file of the server's certificate holds."""
    latch_alarms: bool = False
    """Whether an alarm that came and went stays until it is acknowledged."""
    history: HistorySection | None = None
    """Values to record for HistoryRead. Default: none."""

    @property
    def needs_certificate(self) -> bool:
        """Passwords travel encrypted even on a plain channel."""
        return bool(self.users) or set(self.security) != {"none"}


def load(node: Node, store: TagStore) -> OpcUaSection | None:
    config = node.parse(OpcUaSection)
    if config is None:
        return None
    if not config.security:
        node["security"].error("name at least one of sign_and_encrypt, sign and none")
    if config.anonymous is Role.NONE and not config.users:
        node["anonymous"].error("nobody could log in; add `users`, or give anonymous a role")
    if config.advertise and (
        config.advertise.host in ("0.0.0.0", "::") or not config.advertise.port
    ):
        node["advertise"].error("expected the host and port by which clients reach the bridge")
    accounts.check(node["users"], config.users)
    if config.history:
        history.check(node["history"], config.history, store)
    return config


def restart_reasons(old: OpcUaSection, new: OpcUaSection) -> list[str]:
    fixed = ("listen", "advertise", "certs", "send_issuers")
    keys = [key for key in fixed if getattr(old, key) != getattr(new, key)]
    if set(old.security) != set(new.security):
        keys.append("security")
    reasons = [f"opcua.{key} changed" for key in keys]
    if (old.history is None) != (new.history is None):
        reasons.append("opcua.history is switched on or off")
    return reasons
