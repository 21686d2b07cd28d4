import sys
from functools import partial

import pytest

from bridge.drivers.registry import plugins
from tests.drivers.outside import install


@pytest.fixture
def outside(tmp_path, monkeypatch):
    """`outside(name, **changes)` installs a changed copy of the example family in this process."""
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    plugins.cache_clear()
    yield partial(install, site)
    plugins.cache_clear()
    names = {path.name for path in site.iterdir()}
    for module in [name for name in sys.modules if name.partition(".")[0] in names]:
        del sys.modules[module]
