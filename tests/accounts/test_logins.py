"""Logins as a program without any server checks them."""

import asyncio
from contextlib import closing

from bridge.accounts import logins
from bridge.accounts.config import UserSection
from bridge.accounts.logins import ANONYMOUS, Login, Logins
from bridge.accounts.passwords import hash_password
from bridge.model.spec import Role
from tests.rig import until

HASH = hash_password("right")
USERS = {"anna": UserSection(role="operator", password_hash=HASH)}


async def test_only_the_right_name_and_password_log_in(monkeypatch):
    monkeypatch.setattr(logins, "DELAY", (0.01, 0.01))
    heard = []
    with closing(Logins(lambda: USERS)) as door:
        assert await door.verify("anna", "wrong", "a", heard.append) is None
        assert await door.verify("bert", "right", "a", heard.append) is None
        assert await door.verify("anna", "right", "a", heard.append) == Login("anna", HASH)
    assert heard == [f"wrong name or password for '{name}'" for name in ("anna", "bert")]


async def test_hanging_up_keeps_the_delay_and_other_clients_have_none(monkeypatch):
    monkeypatch.setattr(logins, "DELAY", (100, 100))
    heard = []
    with closing(Logins(lambda: USERS)) as door:
        guess = asyncio.create_task(door.verify("anna", "wrong", "a", heard.append))
        await until(lambda: heard)
        guess.cancel()
        again = asyncio.create_task(door.verify("anna", "right", "a", heard.append))
        for _ in range(2):
            assert await door.verify("anna", "right", "b", heard.append)
        assert again.cancel()


def test_a_login_loses_its_role_with_its_account_or_password():
    assert Login("anna", HASH).role(USERS, Role.VIEWER) is Role.OPERATOR
    assert Login("anna", "an older hash").role(USERS, Role.VIEWER) is Role.NONE
    assert Login("anna", HASH).role({}, Role.VIEWER) is Role.NONE
    assert ANONYMOUS.role(USERS, Role.VIEWER) is Role.VIEWER
