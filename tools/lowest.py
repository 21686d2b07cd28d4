"""Prints pip constraints: the lowest version that pyproject.toml allows of each dependency."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"


def lowest(requirement: str) -> str:
    """`aiohttp>=3.10,<4` gives `aiohttp==3.10`."""
    bound = re.match(r"([\w.-]+)(?:>=|==)([\w.]+)", requirement)
    if not bound:
        raise SystemExit(f"{PYPROJECT}: write {requirement} with its lower bound first: NAME>=1.2")
    return f"{bound[1]}=={bound[2]}"


def main() -> None:
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["testing"]:
        print(lowest(requirement))


if __name__ == "__main__":
    main()
