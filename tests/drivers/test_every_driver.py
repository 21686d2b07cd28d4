"""The built-in families take the same tests as a family from another package."""

from hypothesis import settings

from bridge.drivers.registry import plugins
from bridge.testing import DriverTests


class BuiltIn(DriverTests):
    examples = settings()  # the profile that conftest.py has chosen, for `make fuzz`


class TestDadisickDs(BuiltIn):
    family = "dadisick_ds"


class TestHamarA15xx(BuiltIn):
    family = "hamar_a15xx"

    def test_every_command_answers_and_reaches_the_sensor_once(self):
        """In place of a skip for want of cases."""
        assert plugins()[self.family].family().commands == ()


class TestIsys6030(BuiltIn):
    family = "isys6030"
    optional_tags = frozenset({"target_velocities", "target_angles"})
    variants = tuple(
        {"target_list": name} for name in ("single", "fixed10", "legacy", "legacy15", "ranges15")
    )


class TestRs485Distance(BuiltIn):
    family = "rs485_distance"
    optional_tags = frozenset({"distance"})


class TestWenglorP1xf(BuiltIn):
    family = "wenglor_p1xf"


def test_every_built_in_family_is_tested_here_and_can_be_scanned_for():
    built_in = [plugin for plugin in plugins().values() if plugin.package.startswith("bridge.")]
    assert {p.name for p in built_in} == {tests.family for tests in BuiltIn.__subclasses__()}
    assert all(plugin.can_probe for plugin in built_in)
