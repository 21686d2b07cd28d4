"""`simulate`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.common import UsageError, family_named

commands = typer.Typer()


@commands.command()
def simulate(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help="A driver's name.")],
    address: Annotated[
        list[int] | None, typer.Option(help="Repeat it for several sensors on the line.")
    ] = None,
    link: Annotated[Path | None, typer.Option(help="Give the pty this name.")] = None,
    tcp: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve on TCP, not on a pty.")
    ] = None,
    echo: Annotated[bool, typer.Option("--echo", help="Echo, as two-wire adapters may.")] = False,
    scenario: Annotated[list[str] | None, typer.Option(help="Start in this situation.")] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND[=SHARE]", help="Spoil a share of the replies, as in flip=0.05."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same faults.")] = 0,
) -> None:
    """Serve a simulated sensor. It lists its faults and scenarios, and takes them as you type."""
    from bridge.cli import service

    service.exit_quietly_until_started()
    from bridge.cli import simulator

    if link and tcp:
        raise UsageError("give --link or --tcp, not both")
    plugin = family_named(family)
    bus = simulator.make_bus(plugin, address or [], echo, seed)
    simulator.preset(bus, scenario or [], fault or [])
    service.run(simulator.serve(plugin, bus, link, tcp))
