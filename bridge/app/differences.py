"""What a reload changes, in words."""

from collections.abc import Iterator, Mapping

from bridge.app.config import Config
from bridge.app.servers import KINDS
from bridge.runtime.plan import DevicePlan


def differences(old: Config, new: Config) -> Iterator[str]:
    """It names keys and never their values, since these may be secret."""
    yield from _comings_and_goings("device", old.devices, new.devices)
    for name in filter(old.devices.__contains__, new.devices):
        if keys := _changed_keys(old.devices[name], new.devices[name]):
            yield f"device {name} changed: {', '.join(keys)}"
    yield from _changes("derived group", _variants(old), _variants(new))
    yield from _changes("user", old.users, new.users)
    if old.history != new.history:
        yield "history changed"
    for kind in KINDS:
        name = kind.name
        if name in new.servers and kind.differs(old.servers[name], new.servers[name]):
            yield f"{name} changed"


def _variants(config: Config) -> dict[str, str]:
    return {group.name: group.family.variant for group in config.derived.groups}


def _changes(kind: str, old: Mapping[str, object], new: Mapping[str, object]) -> Iterator[str]:
    yield from _comings_and_goings(kind, old, new)
    yield from (f"{kind} {name} changed" for name in new if name in old and old[name] != new[name])


def _comings_and_goings(
    kind: str, old: Mapping[str, object], new: Mapping[str, object]
) -> Iterator[str]:
    yield from (f"{kind} {name} added" for name in new if name not in old)
    yield from (f"{kind} {name} removed" for name in old if name not in new)


def _changed_keys(old: DevicePlan, new: DevicePlan) -> list[str]:
    differing = {
        key: old.written.get(key) != new.written.get(key) for key in {**old.written, **new.written}
    }
    if old.plugin.content != new.plugin.content:
        differing["profile"] = True
    return [key for key, differs in differing.items() if differs]
