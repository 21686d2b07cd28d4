import hashlib
import os
import pty
import subprocess

import pytest

from bridge.accounts.passwords import check_hash, hash_password, verify_password
from tests.process import COMMAND, cli

TAIL = f"{'00' * 16}.{'00' * 32}"


def test_a_hash_is_salted_and_fits_only_its_password():
    hashed = hash_password("grün")
    check_hash(hashed)
    assert hashed != hash_password("grün")
    assert verify_password("gru\u0308n", hashed)
    assert not verify_password("grün ", hashed)


def test_format_1_is_plain_scrypt():
    salt = bytes(range(16))
    digest = hashlib.scrypt(b"secret", salt=salt, n=2**14, r=8, p=1, dklen=32)
    assert verify_password("secret", f"scrypt.v1.14.8.1.{salt.hex()}.{digest.hex()}")


@pytest.mark.parametrize(
    ("hashed", "words"),
    [
        ("hunter2", "not the password itself"),
        (f"scrypt.v1.14.8.5.{TAIL}"[:-1], "cut short"),
        (f"scrypt.v2.14.8.5.{TAIL}", "newer release"),
        (f"scrypt.v1.4.8.1.{TAIL}", "too quick"),
        (f"scrypt.v1.14.8.0.{TAIL}", "too quick"),
        (f"scrypt.v1.17.1.1.{TAIL}", "too quick"),
        (f"scrypt.v1.30.8.1.{TAIL}", "too long"),
        (f"scrypt.v1.14.8.99.{TAIL}", "too long"),
    ],
)
def test_a_bad_hash_gets_advice_and_fits_no_password(hashed, words):
    with pytest.raises(ValueError, match=f"{words}.*sensor-bridge password") as error:
        check_hash(hashed)
    assert hashed not in str(error.value)
    assert not verify_password(hashed, hashed)


def test_the_command_takes_one_line_as_it_is():
    done = cli("password", stdin=" two words \r\nsecond line\n")
    assert verify_password(" two words ", done.stdout.strip())
    empty = cli("password", stdin="\n")
    assert (empty.returncode, empty.stdout) == (2, "")


def test_the_command_prompts_twice_on_a_terminal_and_shows_nothing():
    ours, theirs = pty.openpty()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen(
        [*COMMAND, "password"], stdin=theirs, start_new_session=True, **pipes
    )
    try:
        for _ in range(2):
            prompt = b""
            # The space comes once echo is off. Switching it off discards what was typed before.
            while b": " not in prompt:
                prompt += os.read(process.stderr.fileno(), 100) or pytest.fail("no prompt")
            os.write(ours, b"secret\n")
        output, _ = process.communicate()
    finally:
        process.kill()
    os.write(theirs, b"end")
    assert b"secret" not in os.read(ours, 100)
    os.close(ours)
    os.close(theirs)
    assert verify_password("secret", output.decode().strip())
