"""What users install: the wheel, the Dockerfile's steps, and a family from another package."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

from benchmarks.ports import free_port
from tests.e2e.demo import demo
from tests.process import cli
from tools.lowest import lowest

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def run_build_stage(folder):
    """Its COPY and RUN steps, with /src and /opt moved into `folder`."""
    source = folder / "src"
    source.mkdir()
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for step, rest in re.findall(r"^(COPY|RUN) (.*)", DOCKERFILE.split("\nFROM")[0], re.MULTILINE):
        if step == "RUN":
            command = rest.replace("/opt/", f"{folder}/opt/").replace(
                "--no-cache-dir", "--no-compile"
            )
            subprocess.run(command, shell=True, cwd=source, env=env, check=True)
            continue
        *names, target = rest.split()
        for name in names:
            assert f"!{name}\n" in (ROOT / ".dockerignore").read_text()
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                ROOT / name, source / target
            )
    shutil.rmtree(source)
    return folder / "opt/sensor-bridge/bin"


@pytest.mark.timeout(400)
async def test_the_dockerfiles_steps_install_a_wheel_whose_demo_works(tmp_path):
    programs = await asyncio.to_thread(run_build_stage, tmp_path)
    (check,) = re.findall(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.MULTILINE)

    def health(port):
        env = {"PATH": str(programs), "HEALTH_URL": f"http://127.0.0.1:{port}/healthz"}
        return subprocess.run(json.loads(check), env=env, capture_output=True).returncode

    async with demo(tmp_path, command=[programs / "sensor-bridge"], cwd=tmp_path) as running:
        assert health(running.web) == 0
    assert health(free_port()) == 1


def test_the_example_passes_the_shared_tests_of_the_wheel_without_the_checkout(tmp_path):
    example = shutil.copytree(ROOT / "examples/acme-h1", tmp_path / "acme-h1")
    site = tmp_path / "site"
    offline = ("--no-build-isolation", "--no-index", "--no-deps", "--no-compile")
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, ROOT, example]
    subprocess.run(install, check=True, capture_output=True)
    # -S keeps an editable install of the checkout out, and no plug-in of pytest is loaded.
    env = {
        "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }

    def run_its_tests(*options):
        command = [sys.executable, "-SP", "-m", "pytest", "--basetemp", tmp_path / "in", *options]
        return subprocess.run(command, cwd=example, env=env, capture_output=True, text=True).stdout

    assert re.search(r"= 15 passed(, \d+ warnings?)? in", output := run_its_tests()), output

    driver = site / "acme_h1/driver.py"
    driver.write_text(driver.read_text().replace("else tenths / 10", "else str(tenths)"))
    output = run_its_tests("-k", "every_tag_reads")
    assert "1 failed" in output
    assert "the driver acme_h1 returns no float64 for humidity" in output
    assert "assert {'humidity'} == frozenset()" in output
    assert str(ROOT / "bridge") not in output


def test_the_lowest_versions_are_those_of_pyproject():
    assert lowest("aiohttp>=3.10,<4") == "aiohttp==3.10"
    assert lowest("asyncua==2.1.0") == "asyncua==2.1.0"
    assert lowest("uvloop>=0.21; sys_platform != 'win32'") == "uvloop==0.21"
    with pytest.raises(SystemExit, match="write rich with its lower bound"):
        lowest("rich")


def test_constraints_pin_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["dev"]
    pinned = re.findall(
        r"^([\w.-]+)==", (ROOT / "constraints.txt").read_text().lower(), re.MULTILINE
    )
    assert {re.match(r"[\w.-]+", name.lower())[0] for name in wanted} <= set(pinned)


def test_the_container_and_the_unit_start_a_sound_configuration():
    unit = (ROOT / "deploy/sensor-bridge.service").read_text()
    assert "sensor-bridge run /etc/sensor-bridge/bridge.yaml" in unit
    assert 'CMD ["run", "/etc/sensor-bridge/bridge.yaml"]' in DOCKERFILE
    assert cli("check", ROOT / "deploy/config/bridge.yaml").returncode == 0
