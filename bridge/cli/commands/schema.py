"""`schema`."""

import json

from bridge.cli.options import (
    Output,
)
from bridge.cli.output.files import refuse_to_replace_yaml, write_output
from bridge.operations.schema import config_schema


def schema(output: Output = None) -> None:
    refuse_to_replace_yaml(output)
    write_output(json.dumps(config_schema(), indent=2) + "\n", output)
