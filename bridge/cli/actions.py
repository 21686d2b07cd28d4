"""What `tags`, `read`, `write`, `call` and `replay` do."""

import json
from collections.abc import Sequence
from pathlib import Path

import typer

from bridge.cli import service, show
from bridge.cli.common import UsageError, confirm, note, print_json, print_table
from bridge.cli.direct import Direct
from bridge.cli.tracer import clock_time
from bridge.model.device import Device
from bridge.model.errors import RequestError
from bridge.model.sample import Value
from bridge.model.spec import CommandSpec, Role
from bridge.model.tag import Tag
from bridge.model.text import parse_value, printable
from bridge.runtime.replay import Step, replay


async def list_tags(direct: Direct, patterns: Sequence[str], offline: bool, as_json: bool) -> None:
    tags = direct.select(patterns)
    devices = direct.devices_of(tags)
    async with direct.opened([] if offline else devices):
        if not offline:
            await direct.read(tags)
            _explain_trouble(devices)
        commands = [(f"{d.name}.{name}", c) for d in devices for name, c in d.commands.items()]
        (_print_catalog_json if as_json else _print_catalog)(tags, commands)


def _print_catalog(tags: list[Tag], commands: list[tuple[str, CommandSpec]]) -> None:
    rows = ((*show.row(t), t.spec.type_name, t.spec.kind, t.spec.description) for t in tags)
    print_table((*show.HEADINGS, "Type", "Kind", "Meaning"), rows)
    if commands:
        print()
        usages = ((_usage(path, c), c.role.name.lower(), c.description) for path, c in commands)
        print_table(("Command", "Role", "Meaning"), usages)


def _print_catalog_json(tags: list[Tag], commands: list[tuple[str, CommandSpec]]) -> None:
    described = [
        show.record(tag)
        | {"type": tag.spec.type_name, "kind": tag.spec.kind, "range": tag.spec.range}
        | {"states": tag.spec.states, "description": tag.spec.description}
        for tag in tags
    ]
    offered = [
        {"command": path, "arguments": [field.name for field in command.arguments]}
        | {"role": command.role.name.lower(), "description": command.description}
        for path, command in commands
    ]
    print_json({"tags": described, "commands": offered})


def _usage(path: str, command: CommandSpec) -> str:
    return " ".join([path, *(field.name.upper() for field in command.arguments)])


def _explain_trouble(devices: Sequence[Device]) -> None:
    for device in devices:
        if device.status.reason:
            note(printable(f"{device.name}: {device.status.reason}"))


async def read(direct: Direct, patterns: Sequence[str], as_json: bool) -> None:
    tags = direct.select(patterns)
    devices = direct.devices_of(tags)
    async with direct.opened(devices):
        await direct.read(tags)
        show.print_samples(tags, as_json)
        _explain_trouble(devices)
        if not all(tag.sample.quality.usable for tag in tags):
            raise typer.Exit(1)


def write(direct: Direct, path: str, written: str, yes: bool, as_json: bool) -> None:
    device, tag = direct.store.tag(path)
    if not tag.writable:
        raise UsageError(f"{path} is read-only")
    try:
        value = parse_value(tag.spec, written)
    except RequestError as error:
        raise UsageError(str(error)) from None
    if tag.spec.role is Role.ENGINEER:
        confirm(f"{path}: {tag.spec.description}. This can disturb the machine. Go on?", yes)
    service.run(_write(direct, device, tag, value, as_json))
    direct.mention_if_fixed(device, tag)


async def _write(direct: Direct, device: Device, tag: Tag, value: Value, as_json: bool) -> None:
    async with direct.opened([device]):
        await device.write(tag, value, direct.caller)
        await direct.read([tag])
        show.print_samples([tag], as_json)


def call(direct: Direct, path: str, written: Sequence[str], yes: bool, as_json: bool) -> None:
    device, command = direct.store.command(path)
    if len(written) != len(command.arguments):
        raise UsageError(f"call it as {_usage(path, command)}")
    try:
        arguments = [parse_value(f, w) for f, w in zip(command.arguments, written, strict=True)]
    except RequestError as error:
        raise UsageError(str(error)) from None
    if command.disruptive:
        confirm(f"{path}: {command.description} This can disturb the machine. Go on?", yes)
    result = service.run(_call(direct, device, command, arguments))
    if as_json:
        print_json({"command": path, "result": result})
    else:
        print(
            f"{path}: done"
            + (f". {command.result.description}: {result}" if command.result else "")
        )


async def _call(
    direct: Direct, device: Device, command: CommandSpec, arguments: Sequence[Value]
) -> Value | None:
    async with direct.opened([device]):
        return await device.call(command, arguments, direct.caller)


async def print_replay(path: Path, as_json: bool) -> None:
    async for step in replay(path):
        for tag, sample in step.samples:
            text = f"{clock_time(sample.time)}  {show.line(tag, sample)}"
            print(json.dumps(show.record(tag, sample)) if as_json else text)
        if not step.samples:
            print(_outcome(step, as_json))


def _outcome(step: Step, as_json: bool) -> str:
    time, action, path, values = step.note
    if as_json:
        return json.dumps(
            {action: path, "values": values, "result": step.result, "error": step.error or None}
        )
    what = " ".join(map(str, (action, path, *values)))
    outcome = step.error or ("done" if step.result is None else step.result)
    return printable(f"{clock_time(time)}  {what}: {outcome}")
