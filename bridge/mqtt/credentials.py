"""Reads the password and the certificates. It blocks."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from bridge.files.node import Node
from bridge.model.errors import StartError
from bridge.mqtt.config import MqttSection

_LONGEST_PASSWORD = 65535


@dataclass(frozen=True)
class Credentials:
    password: bytes | None = field(repr=False)
    tls: ssl.SSLContext | None


class _TidySocket(ssl.SSLSocket):
    """paho leaves the socket open when the handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def read_credentials(config: MqttSection) -> Credentials:
    """Raises StartError."""
    password = _read_password(config.password_file) if config.password_file else None
    return Credentials(password, _read_tls(config) if config.broker.has_tls else None)


def check_files(node: Node, config: MqttSection) -> None:
    paths = {key: getattr(config, key) for key in ("ca", "certificate", "key", "password_file")}
    unreadable = [key for key, path in paths.items() if path and not os.access(path, os.R_OK)]
    for key in unreadable:
        # Only a warning: whoever checks the file may not be allowed to see the service's secrets.
        # The path is left out, in case it is the password itself.
        node[key].warn("cannot read this file; the bridge does not start or reload without it")
    if any(paths.values()) and not unreadable:
        try:
            read_credentials(config)
        except StartError as error:
            key, _, problem = str(error).removeprefix("mqtt.").partition(": ")
            node[key].error(problem)


def _read_password(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            password = file.read(_LONGEST_PASSWORD + 1).rstrip(b"\r\n")
    except OSError as error:
        raise StartError(f"mqtt.password_file: cannot read it: {error.strerror}") from None
    if not 0 < len(password) <= _LONGEST_PASSWORD:
        raise StartError("mqtt.password_file: it is empty, or too long for a password")
    return password


def _read_tls(config: MqttSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca)
    except OSError as error:
        raise StartError(f"mqtt.ca: cannot use {config.ca}: {_why(error)}") from None
    # Python 3.13 would refuse certificates that lack extensions which home-made CAs often leave
    # out. The chain, the dates and the name are checked all the same.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _TidySocket
    if config.certificate and config.key:
        try:
            # With no password at all, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(config.certificate, config.key, password="")
        except OSError as error:
            files = f"{config.certificate} with {config.key}"
            raise StartError(f"mqtt.certificate: cannot use {files}: {_why(error)}") from None
    return context


def _why(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "expected PEM, with no passphrase"
