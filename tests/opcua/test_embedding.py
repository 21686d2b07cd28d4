"""Our server changes nothing for the rest of its process."""

import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256 as Basic

from tests.opcua.bench import serving
from tests.opcua.raw import Closed, raw
from tests.peers.certificates import make

ROOT = Path(__file__).parents[2]
SERIAL_NUMBER_AT = 15


def with_a_negative_serial_number():
    certificate = bytearray(make("client").der)
    certificate[SERIAL_NUMBER_AT] = 0x80
    return bytes(certificate)


def test_a_program_that_uses_asyncua_itself_is_unaffected(tmp_path):
    (tmp_path / "negative_serial.der").write_bytes(with_a_negative_serial_number())
    command = [sys.executable, "-m", "tests.opcua.embedder", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


async def test_only_our_modules_parse_a_certificate_so_our_filter_covers_it(tmp_path, peer):
    odd = with_a_negative_serial_number()
    async with serving(tmp_path, peer) as bench, raw(bench, "socket") as client:
        (bench.certs / "trusted/odd.der").write_bytes(odd)
        await client.hello()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            # The certificate is trusted and taken up; only then is the missing signature noticed.
            with pytest.raises(Closed, match="BadSecurityChecksFailed"):
                await client.open(SecurityPolicyURI=Basic.URI, SenderCertificate=odd)
    places = {Path(one.filename).parent.name for one in caught if "serial" in str(one.message)}
    assert places == {"pki"}
