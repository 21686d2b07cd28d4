"""One file for each command. `bridge.cli.table` lists them, and has the first line of each help."""
