"""Uses each dependency once, through the `sensor-bridge` that is installed beside this Python.

It needs nothing but the bridge's own dependencies, so that it can run on any versions of them.
"""

import asyncio
import json
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.x509.oid import ExtendedKeyUsageOID
from typer.testing import CliRunner

from bridge.cli.main import app

PROGRAM = str(Path(sys.executable).with_name("sensor-bridge"))
PASSWORD = "a long smoke test"
CLIENT_URI = "urn:sensor-bridge:smoke"
SECURE = """
opcua:
  listen: 127.0.0.1:0
  security: [sign_and_encrypt]
  anonymous: none
  users:
    scada: {{role: viewer, password_hash: "{password_hash}"}}
devices:
  tank: {{driver: rs485_distance, port: ./tank}}
"""


def run(*arguments: str, stdin: str = "", status: int = 0) -> str:
    """A command's output, with its errors if it is meant to fail."""
    done = subprocess.run(
        [PROGRAM, *arguments], input=stdin, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == status, f"{arguments}: {done.stderr}"
    assert not re.search("Traceback|Warning", done.stderr), f"{arguments}: {done.stderr}"
    return done.stdout + done.stderr if status else done.stdout


@contextmanager
def started(*arguments: str, ready: str, times: int = 1) -> Iterator[str]:
    """A command that runs until it is stopped. Gives what it printed until it was ready."""
    log = Path(f"{arguments[0]}.log")
    with log.open("w") as file:
        process = subprocess.Popen(
            [PROGRAM, *arguments], stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        deadline = time.monotonic() + 120
        while log.read_text().count(ready) < times:
            assert process.poll() is None, f"{arguments} ended"
            assert time.monotonic() < deadline, f"{arguments} never said {ready!r}"
            time.sleep(0.05)
        yield log.read_text()
        process.terminate()
        assert process.wait(30) == 0
        assert not re.search("Traceback|Warning", log.read_text())
    except BaseException:
        print(log.read_text(), file=sys.stderr)
        raise
    finally:
        process.kill()


def find(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    assert found, f"{pattern} is not in: {text}"
    return found[1]


def every_command_has_help() -> None:
    names = re.findall(r"^  (\w[\w-]*) ", run("--help").partition("Commands:")[2], re.MULTILINE)
    assert {"run", "check", "cert"} <= set(names)
    for name in names:
        shown = CliRunner().invoke(app, [name, "--help"], catch_exceptions=False)
        assert (shown.exit_code, "Options:" in shown.output) == (0, True), name
    assert "Missing argument" in run("write", status=2)


def files_are_checked() -> None:
    run("init", "good.yaml")
    run("check", "good.yaml")
    Path("bad.yaml").write_text("devices:\n  a: {driver: isys6030, port: COM1, pol: 1s}\n")
    assert "bad.yaml:2: error: devices.a.pol: unknown key" in run("check", "bad.yaml", status=2)
    schema = run("schema")
    defined = json.loads(schema)["$defs"]
    assert "isys6030" in json.dumps(defined["DeviceSection"])
    assert not set(re.findall(r'"#/\$defs/([^"]+)"', schema)) - set(defined), "a $ref leads nowhere"
    for profile in ("xy_md02", "gill_windsonic", "winsen_mhz19b"):
        assert "Examples that hold" in run("check", profile)
    assert "<UANodeSet" in run("export", "nodeset", "good.yaml")


def the_demo_serves_modbus_and_the_page() -> None:
    any_ports = ("--opcua-port", "0", "--modbus-port", "0", "--web-port", "0")
    with started("demo", *any_ports, ready="is connected", times=6) as banner:
        port = int(find(r"Modbus TCP +127\.0\.0\.1:(\d+)", banner))
        with socket.create_connection(("127.0.0.1", port), timeout=30) as master:
            assert modbus(master, 4, 16, 2) == b"\x04" + struct.pack(">f", 1234.5)
            assert modbus(master, 6, 4, 5) == struct.pack(">HH", 4, 5)  # colour.filter_size
            assert modbus(master, 3, 4, 1) == b"\x02\x00\x05"
        page = find(r"(http://127\.0\.0\.1:\d+)", banner)
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for path, text in (("/", "<html"), ("/api/tags", "crane"), ("/metrics", "crane")):
            with browser.open(page + path, timeout=30) as reply:
                assert text in reply.read().decode()


def the_demo_connects_to_a_broker() -> None:
    """Up to its will, which takes both paho and protobuf."""
    with socket.create_server(("127.0.0.1", 0)) as broker:
        broker.settimeout(30)
        url = f"mqtt://127.0.0.1:{broker.getsockname()[1]}"
        any_ports = ("--opcua-port", "0", "--modbus-port", "0", "--web-port", "0")
        with started("demo", *any_ports, "--mqtt", url, ready="Ctrl-C"), broker.accept()[0] as node:
            assert re.search(rb"(?s)MQTT.*spBv1.0/demo/NDEATH/cell.*bdSeq", node.recv(1000))


def modbus(master: socket.socket, function: int, address: int, word: int) -> bytes:
    """What follows the function code in the reply."""
    master.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, function, address, word))
    head = master.recv(8, socket.MSG_WAITALL)
    assert head[7:] == bytes([function]), f"function {function} got {head.hex(' ') or 'no reply'}"
    return master.recv(head[5] - 2, socket.MSG_WAITALL)


def a_serial_sensor_is_read_over_encrypted_opc_ua() -> None:
    password_hash = run("password", stdin=f"{PASSWORD}\n").strip()
    Path("secure.yaml").write_text(SECURE.format(password_hash=password_hash))
    asyncio.run(make_client_certificate())
    with started("simulate", "rs485_distance", "--link", "tank", ready="is running"):
        assert "raw" in run("tags", "secure.yaml")
        with started("run", "secure.yaml", ready="tank is connected") as said:
            port = int(find(r"opc\.tcp://127\.0\.0\.1:(\d+)", said))
            run("cert", "trust", "secure.yaml", "client.der")
            assert asyncio.run(read_encrypted(port, "tank.raw")) > 0


async def make_client_certificate() -> None:
    usage = [ExtendedKeyUsageOID.CLIENT_AUTH]
    await setup_self_signed_certificate(
        Path("client.pem"), Path("client.der"), CLIENT_URI, socket.gethostname(), usage, {}
    )


async def read_encrypted(port: int, tag: str) -> float:
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=30)
    client.application_uri = CLIENT_URI
    client.set_user("scada")
    client.set_password(PASSWORD)
    mode = ua.MessageSecurityMode.SignAndEncrypt
    await client.set_security(SecurityPolicyBasic256Sha256, "client.der", "client.pem", mode=mode)
    async with client:
        return float(await client.get_node(f"ns=2;s={tag}").read_value())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for check in (
            every_command_has_help,
            files_are_checked,
            the_demo_serves_modbus_and_the_page,
            the_demo_connects_to_a_broker,
            a_serial_sensor_is_read_over_encrypted_opc_ua,
        ):
            check()
            print("ok:", check.__name__.replace("_", " "), flush=True)


if __name__ == "__main__":
    main()
