"""`cert` and `password`."""

import typer

commands = typer.Typer()
