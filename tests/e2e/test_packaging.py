"""What users install: the wheel, the Dockerfile's steps, and a family from another package."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.e2e.demo import demo
from tests.process import cli
from tests.rig import free_port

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
