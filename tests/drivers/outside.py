"""Copies of the example family, each with a flaw, installed as another package would be."""

import shutil
from pathlib import Path

from bridge.drivers.registry import ENTRY_POINTS

EXAMPLE = Path(__file__).parents[2] / "examples/acme-h1/acme_h1"


def install(site, name, entry_point=None, **changes):
    """`changes` has, by module, None to delete it, text to append, or a pair to replace."""
    package = site / name
    shutil.copytree(EXAMPLE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for file in package.glob("*.py"):
        text = file.read_text().replace("acme_h1", name)
        change = changes.get(file.stem, "")
        if change is None:
            file.unlink()
        elif isinstance(change, str):
            file.write_text(text + change)
        else:
            assert change[0] in text
            file.write_text(text.replace(*change))
    info = site / f"{name}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{ENTRY_POINTS}]\n{name} = {entry_point or name}\n")
