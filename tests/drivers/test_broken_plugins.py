"""A family from another package that does not work stops only what needs that family."""

import json
import os
import re

import pytest

from bridge.drivers.registry import find_plugin, plugins, working_plugins
from bridge.files.report import FileError
from bridge.sim.bus import Bus
from bridge.sim.hosts import PtyHost
from tests.drivers.outside import install
from tests.process import cli, cli_async, started, write_config
from tests.rig import plans_for

BUILT_IN = ["dadisick_ds", "hamar_a15xx", "isys6030", "rs485_distance", "wenglor_p1xf"]
BROKEN = {
    "needs_more": (
        {"driver": "import not_there"},
        "cannot be imported: ModuleNotFoundError: No module named 'not_there' "
        "(needs_more.driver, line 48)",
    ),
    "bad_syntax": ({"protocol": "def"}, "cannot be imported: SyntaxError: invalid syntax"),
    "exits": ({"__init__": "raise SystemExit(3)"}, "cannot be imported: SystemExit: 3"),
    "no_package": ({"entry_point": "elsewhere"}, "No module named 'elsewhere'"),
    "names_a_class": (
        {"entry_point": "names_a_class.driver:Hygrometer"},
        "its entry point must name a package, and names_a_class.driver is a module",
    ),
    "no_module": ({"driver": None}, "has no driver: there is no module no_module.driver"),
    "no_class": ({"driver": ("(api.Driver)", "")}, "no_class.driver defines no Driver"),
    "no_model": ({"driver": ('model = "H1"', "")}, "has no attribute 'model'"),
    "no_profile": ({"driver": ("def profile", "def other")}, "needs the class method `profile`"),
    "no_writer": ({"driver": ("@api.writes(heater)", "")}, "heater must be a Setting and have"),
    "bad_start": (
        {"driver": "\n    def __init__(self):\n        pass"},
        "cannot be used: TypeError: Hygrometer.__init__() takes 1 positional argument",
    ),
}
PICKY = """
    class options_model(api.Options):
        gain: int = 1

    @classmethod
    def tailor(cls, tag, options):
        return 1 / options.gain and tag
"""
BAD_PROBE = """
    @classmethod
    def profile(cls, options):
        return api.Profile(poll=1, timeout=1, baud=9600)

    async def probe(self):
        1 / 0
"""
ODD_OPTIONS = """
    class options_model(api.Options, arbitrary_types_allowed=True):
        gain: range = range(3)
"""


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """For a command that finds all the broken families installed."""
    site = tmp_path_factory.mktemp("site")
    for name, (changes, _) in BROKEN.items():
        install(site, name, **changes)
    install(site, "no_probe", driver=("def probe", "def other"))
    install(site, "bad_probe", driver=BAD_PROBE)
    install(site, "odd_options", driver=ODD_OPTIONS)
    install(site, "no_sim", sim=None, driver=("range(1, 17)", "range(1, 2)"))
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(site), os.getenv("PYTHONPATH", "")])}


@pytest.mark.parametrize("name", BROKEN)
def test_it_is_left_out_with_one_warning_that_gives_the_cause(outside, caplog, name):
    changes, cause = BROKEN[name]
    outside(name, **changes)
    assert [plugin.name for plugin in working_plugins()] == BUILT_IN
    (warning,) = caplog.messages
    assert f"the driver {name} " in warning
    assert cause in warning


def test_an_entry_point_counts_by_its_package_alone(outside):
    outside("sound", entry_point="sound:anything [extra]")
    assert find_plugin("sound").family().model == "H1"
    assert plugins()["sound"].package == "sound"


def test_a_driver_that_fails_on_its_options_is_an_error_in_the_file(outside):
    outside("picky", driver=PICKY)
    keys = {"driver": "picky", "port": "COM1"}
    assert plans_for({"a": keys | {"options": {"gain": 2}}})
    with pytest.raises(FileError, match=r"a.driver: the driver picky cannot be used: ZeroDivision"):
        plans_for({"a": keys | {"options": {"gain": 0}}})


def test_a_configuration_that_uses_one_gets_file_line_and_cause(env, tmp_path):
    devices = {name: {"driver": name, "port": f"COM{n}"} for n, name in enumerate(BROKEN, 1)}
    config = write_config(tmp_path, devices=devices)
    done = cli("check", config, env=env)
    assert done.returncode == 2
    errors = done.stderr.splitlines()
    for n, (error, name) in enumerate(zip(errors, BROKEN, strict=True)):
        assert error.startswith(f"{config}:{4 + 3 * n}: error: devices.{name}.driver: the driver ")
        assert BROKEN[name][1] in error


async def test_what_does_not_use_one_works_and_says_nothing_of_it(env, tmp_path):
    port = str(tmp_path / "port")
    config = write_config(tmp_path, devices={"air": {"driver": "no_sim", "port": port}})
    async with started(tmp_path, "simulate", "no_probe", "--link", port, env=env) as simulator:
        done = cli("read", config, "air.humidity", env=env)
    assert (done.returncode, done.stderr) == (0, "")
    assert "driver" not in simulator.output


@pytest.mark.parametrize(
    ("name", "cause"),
    [("no_sim", "has no simulator: there is no module no_sim.sim"), ("exits", BROKEN["exits"][1])],
)
def test_simulating_one_gives_the_cause(env, name, cause):
    done = cli("simulate", name, env=env)
    assert done.returncode != 0
    assert done.stderr.startswith(f"error: the driver {name} {cause}")


def left_out(stderr):
    return sorted(re.findall(r"^warning: the driver (\w+) .*; it is left out$", stderr, re.M))


def test_the_schema_has_all_the_others(env):
    done = cli("schema", env=env)
    assert done.returncode == 0
    assert left_out(done.stderr) == sorted([*BROKEN, "odd_options"])
    device = json.loads(done.stdout)["$defs"]["DeviceSection"]
    others = sorted([*BUILT_IN, "bad_probe", "no_probe", "no_sim"])
    assert device["properties"]["driver"]["examples"] == others


async def test_a_scan_goes_on_with_the_others(outside, env, tmp_path):
    outside("sound")
    async with PtyHost(Bus(find_plugin("sound").simulator()), tmp_path / "port") as host:
        done = await cli_async("scan", host.port, "--json", "--timeout", "1s", env=env)
    assert left_out(done.stderr) == sorted([*BROKEN, "bad_probe", "no_probe"])
    assert "bad_probe fails in `probe`: ZeroDivisionError" in done.stderr
    assert json.loads(done.stdout)["devices"] == {
        "sensor": {"driver": "no_sim", "port": host.port, "address": 1}
    }


def test_a_scan_for_a_family_without_probe_says_so(env, tmp_path):
    done = cli("scan", tmp_path / "port", "--driver", "no_probe", env=env)
    assert done.returncode == 1
    assert done.stderr.startswith("error: the driver no_probe has no `probe`")
