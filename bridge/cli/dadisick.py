"""`ssi` and `set-ip`, for the DADISICK DS."""

import typer

commands = typer.Typer()
