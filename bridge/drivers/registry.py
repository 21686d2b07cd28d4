"""Finds sensor families: the folders beside this file, and other packages' entry points."""

import importlib
import inspect
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import TypeVar

from bridge.drivers.api.catalog import catalog_of
from bridge.drivers.api.driver import Driver, Options, Profile
from bridge.drivers.api.simulator import Simulator
from bridge.model.errors import BridgeError
from bridge.model.spec import Family
from bridge.model.text import suggest

T = TypeVar("T")

ENTRY_POINTS = "sensor_bridge.drivers"
_HERE = Path(__file__).parent
# The wheel carries the maps inside the package; a checkout has them at its top.
_IN_THE_WHEEL = _HERE.parent / "standard_maps"
MAP_FOLDER = _IN_THE_WHEEL if _IN_THE_WHEEL.is_dir() else _HERE.parent.parent / "mappings"


class UnknownFamily(BridgeError):
    pass


@dataclass(frozen=True)
class Plugin:
    """A package with the modules `driver` and `sim`, each of which defines one such class."""

    name: str
    package: str

    @property
    def driver(self) -> type[Driver]:
        return self._load("driver", Driver)

    @property
    def default_profile(self) -> Profile:
        return self.driver.profile(self.driver.options_model())

    def simulator(self, address: int | None = None) -> Simulator:
        default = self.default_profile.address
        return self._load("sim", Simulator)(default if address is None else address)

    def family(self, options: Options | None = None) -> Family:
        driver = self.driver
        catalog = catalog_of(driver)
        options = options or driver.options_model()
        return Family(
            name=self.name,
            manufacturer=driver.manufacturer,
            model=driver.model,
            description=(inspect.getdoc(driver) or "").split("\n")[0],
            tags=tuple(driver.tailor(tag, options) for tag in catalog.tags),
            commands=catalog.commands,
            standard_map=self._standard_map(),
        )

    def _standard_map(self) -> Path | None:
        folders = (Path(inspect.getfile(self.driver)).parent, MAP_FOLDER)
        return next(filter(Path.exists, (f / f"{self.name}.yaml" for f in folders)), None)

    def _load(self, module_name: str, base: type[T]) -> type[T]:
        try:
            module = importlib.import_module(f"{self.package}.{module_name}")
        except Exception as error:  # someone else's code
            raise UnknownFamily(f"cannot load {self.package}.{module_name}: {error}") from error
        for member in vars(module).values():
            own = isinstance(member, type) and member.__module__ == module.__name__
            if own and issubclass(member, base):
                return member  # type: ignore[no-any-return]
        raise UnknownFamily(f"{module.__name__} defines no {base.__name__}")


@cache
def plugins() -> dict[str, Plugin]:
    """All families by name. None is imported until it is used."""
    packages = {point.name.lower(): point.module for point in entry_points(group=ENTRY_POINTS)}
    for path in _HERE.glob("*/sim.py"):
        packages[path.parent.name] = f"{__package__}.{path.parent.name}"
    return {name: Plugin(name, packages[name]) for name in sorted(packages)}


def find_plugin(name: str) -> Plugin:
    if name.lower() not in plugins():
        raise UnknownFamily(f"unknown driver {name}{suggest(name, plugins())}")
    return plugins()[name.lower()]
