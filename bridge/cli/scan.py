"""`scan`: its options."""

from typing import Annotated

import typer

from bridge.cli.common import (
    AsJson,
    DriverName,
    Force,
    Output,
    Trace,
    UsageError,
    duration,
    family_named,
    refuse_to_overwrite,
)

commands = typer.Typer()


@commands.command()
def scan(
    port: Annotated[
        str | None, typer.Argument(metavar="[PORT]", help="A serial port, or tcp://host:port.")
    ] = None,
    interface: Annotated[
        str | None, typer.Option(help="Find DS sensors on this network interface.")
    ] = None,
    driver: DriverName = "",
    baud: Annotated[
        int | None, typer.Option(min=50, max=4_000_000, help="Not the family's usual rate.")
    ] = None,
    timeout: Annotated[str, typer.Option(help="How long to wait at each address.")] = "170ms",
    output: Output = None,
    force: Force = False,
    as_json: AsJson = False,
    trace: Trace = False,
) -> None:
    """List the serial ports, or find the sensors on one and print their configuration."""
    from bridge.cli import finder, service
    from bridge.cli.tracer import Tracer

    if not port and not interface:
        if output:
            raise UsageError("name the PORT or the --interface to scan")
        finder.print_ports(as_json)
        return
    refuse_to_overwrite(output, force)
    search = finder.Search(
        family_named(driver) if driver else None,
        baud,
        duration(timeout, "--timeout"),
        Tracer(trace),
    )
    found = service.run(search.on_port(port)) if port else []
    found += service.run(finder.on_interface(interface)) if interface else []
    finder.report(found, output, as_json)
