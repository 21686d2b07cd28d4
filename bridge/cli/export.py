"""`export`."""

import asyncio
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.common import ConfigPath, Output, UsageError, refuse_to_replace_yaml, write_output

if TYPE_CHECKING:
    from bridge.cli.config import Config

commands = typer.Typer()


class Format(StrEnum):
    CSV = "csv"
    MARKDOWN = "markdown"
    ST = "st"
    NODESET = "nodeset"
    TELEGRAF = "telegraf"


FormatName = Annotated[
    Format, typer.Argument(metavar="FORMAT", case_sensitive=False, help=", ".join(Format))
]


@commands.command()
def export(kind: FormatName, config: ConfigPath, output: Output = None) -> None:
    """Write a file to import elsewhere. No sensor is needed.

    \b
    csv, markdown  the Modbus register list
    st             IEC 61131-3 Structured Text that decodes those registers
    nodeset        the OPC UA address space as NodeSet2 XML
    telegraf       an input section that subscribes to the measurements
    """
    from bridge.cli.config import load_config

    loaded = load_config(config)
    if output and output.exists() and output.samefile(config):
        raise UsageError(f"{output} is the configuration itself; name another file")
    refuse_to_replace_yaml(output)
    for warning in loaded.warnings:
        typer.echo(warning, err=True)
    from_opcua = kind in (Format.NODESET, Format.TELEGRAF)
    write_output(_opcua(kind, loaded) if from_opcua else _modbus(kind, loaded), output)


def _modbus(kind: Format, config: "Config") -> str:
    from bridge.modbus.exports import register_list, st

    if config.modbus is None:
        raise UsageError(f"{config.path} has no modbus section, which `export {kind}` needs")
    entries = config.modbus.entries
    if kind is not Format.ST:
        return (register_list.as_csv if kind is Format.CSV else register_list.as_markdown)(entries)
    for unit in st.units_without_heartbeat(entries):
        typer.echo(f"warning: unit {unit} has no heartbeat, so no value of it is valid", err=True)
    return st.structured_text(entries)


def _opcua(kind: Format, config: "Config") -> str:
    if config.opcua is None:
        raise UsageError(f"{config.path} has no opcua section, which `export {kind}` needs")
    if kind is Format.TELEGRAF:
        from bridge.opcua.exports.telegraf import telegraf

        return telegraf(config.opcua, config.store())
    from bridge.opcua.exports.nodeset import nodeset

    return asyncio.run(nodeset(config.opcua, config.store()))
