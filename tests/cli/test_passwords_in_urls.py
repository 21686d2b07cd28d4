"""No message repeats the password of a URL, wherever the URL was written."""

import pytest

from bridge import load_config
from bridge.files.report import FileError
from tests.process import cli, started, write_config

URL = "tcp://user:hunter2@host:1"
DEVICE = {"driver": "isys6030", "port": "COM1"}
URLS = [
    URL,
    "TCP://user:hunter2@host",
    "tcp://:hunter2@host:1",
    "rfc2217://user:hunter2@host:1",
    "tcp://user:a@b:/ 'hunter2@host:1",
    "tcp://user:/hunter2@host:1",
    f"tcp://user:{'hunter2' * 20}@host:1",
]


def with_device(**keys):
    return {"devices": {"a": DEVICE | keys}}


def places(url):
    for key in ("port", "driver", "address", "baud", "poll", "echo"):
        yield with_device(**{key: url})
    yield with_device(driver="dadisick_ds", port=url)
    yield with_device(settings={"range_max": url})
    yield with_device(settings={"range_max": [url]})
    yield with_device(driver="rs485_distance", options={"mode": url})
    yield {"devices": {"a": DEVICE | {"port": url}, "b": DEVICE | {"port": url, "poll": "1ms"}}}
    for key in ("listen", "advertise", "anonymous", "security"):
        yield with_device() | {"opcua": {key: url}}
    yield with_device() | {"opcua": {"history": {"tags": [url]}}}
    yield with_device() | {"modbus": {"writers": [url]}}
    yield with_device() | {"modbus": {"map": url}}


@pytest.mark.parametrize("url", URLS)
def test_no_fault_of_a_file_repeats_a_password(tmp_path, url):
    for sections in places(url):
        with pytest.raises(FileError) as raised:
            load_config(write_config(tmp_path, **sections))
        assert "hunter" not in f"{raised.value} {raised.value.problems}"


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", "bridge.yaml"],
        ["check", "bridge.yaml", "--json"],
        ["run", "bridge.yaml"],
        ["scan", URL],
        ["scan", "COM1", URL],
        ["scan", "COM1", "--timeout", URLS[-1]],
        ["init", "new.yaml", "--port", URL],
        ["check", URL],
        ["check", URL, "--json"],
        [URL],
    ],
)
def test_no_command_repeats_a_password(tmp_path, arguments):
    write_config(tmp_path, **with_device(port=URL))
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert "hunter" not in done.stdout + done.stderr
    assert ":***@" in done.stdout + done.stderr


async def test_a_url_without_its_scheme_is_masked_in_the_log(tmp_path):
    config = write_config(tmp_path, **with_device(port="user:hunter2@host:1"))
    async with started(tmp_path, "run", config, ready="a is gone") as bridge:
        assert "user:***@host:1 does not exist" in bridge.output


def test_a_path_with_the_same_signs_is_left_alone(tmp_path):
    port = "/dev/serial/by-path/platform-soc:serial@7e201000"
    config = load_config(write_config(tmp_path, **with_device(port=port)))
    assert config.devices["a"].line.port == port
