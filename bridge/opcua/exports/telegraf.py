"""A section for Telegraf's opcua_listener input, which subscribes to the measurements."""

import json
from collections.abc import Iterator

from bridge.model.device import Device
from bridge.model.errors import BridgeError
from bridge.model.spec import Kind, Role
from bridge.model.store import TagStore
from bridge.opcua.config import OpcUaSection

_MODES = {"sign_and_encrypt": "SignAndEncrypt", "sign": "Sign", "none": "None"}
"""The strongest first."""
_QUEUE_SIZE = 1000
"""Telegraf's default of 10 would drop changes of a fast sensor between two publishes."""


def telegraf(config: OpcUaSection, store: TagStore) -> str:
    groups = [line for device in store.devices.values() for line in _group(device)]
    if not groups:
        raise BridgeError("no device has a measurement, so Telegraf has nothing to subscribe to")
    lines = [
        "# The measurements of sensor-bridge. Filter by the field Quality:",
        "# when a tag turns Uncertain or Bad, Telegraf repeats its last Good value.",
        "[[inputs.opcua_listener]]",
        '  name = "sensor_bridge"',
        f"  endpoint = {_quoted(config.public_url(config.listen.port))}",
        '  subscription_interval = "100ms"',
        '  connect_fail_behavior = "retry"',
        '  # With "source", a Bad point gets the time of the last Good one, and overwrites it.',
        '  timestamp = "gather"',
        *_security(config),
        *_login(config),
        *groups,
    ]
    return "\n".join(lines) + "\n"


def _security(config: OpcUaSection) -> Iterator[str]:
    mode = next(name for key, name in _MODES.items() if key in config.security)
    yield f'  security_mode = "{mode}"'
    yield f'  security_policy = "{"None" if mode == "None" else "Basic256Sha256"}"'
    if mode != "None":
        yield "  # Make these two files, and trust the first with `sensor-bridge cert trust`."
        yield '  certificate = "/etc/telegraf/cert.pem"'
        yield '  private_key = "/etc/telegraf/key.pem"'


def _login(config: OpcUaSection) -> Iterator[str]:
    if config.anonymous is not Role.NONE:
        yield '  auth_method = "Anonymous"'
        return
    least_powerful = min(config.users, key=lambda name: config.users[name].role)
    yield '  auth_method = "UserName"'
    yield f"  username = {_quoted(least_powerful)}"
    yield '  password = "${SENSOR_BRIDGE_PASSWORD}"'


def _group(device: Device) -> Iterator[str]:
    tags = [tag for tag in device.tags.values() if tag.spec.kind is Kind.MEASUREMENT]
    if not tags:
        return
    yield ""
    yield "  [[inputs.opcua_listener.group]]"
    yield '    namespace = "2"'
    yield '    identifier_type = "s"'
    yield f"    default_tags = {{ device = {_quoted(device.name)} }}"
    yield "    nodes = ["
    for tag in tags:
        names = f"name = {_quoted(tag.spec.name)}, identifier = {_quoted(tag.path)}"
        yield f"      {{ {names}, monitoring_params = {{ queue_size = {_QUEUE_SIZE} }} }},"
    yield "    ]"


def _quoted(text: str) -> str:
    """JSON's escapes are TOML's too. An escaped $ is not taken for an environment variable."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f").replace("$", r"\u0024")
