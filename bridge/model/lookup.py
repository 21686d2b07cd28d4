"""Turns host names into addresses.

The loop's own lookups share a small pool, which a few unanswered names fill, and which the
process waits for at exit. So the loop is only ever given numeric addresses.
"""

import ipaddress
import socket
from contextlib import suppress
from functools import partial

from bridge.model.endpoint import Endpoint, ListenError
from bridge.model.errand import Errand

PATIENCE = 8.0
"""A resolver turns to its second name server after 5 s."""

_under_way: dict[str, Errand[list[str]]] = {}


class Lookup:
    """No answer is used twice, since an address may since have gone to another sensor."""

    def __init__(self, host: str) -> None:
        self._host = host
        self._errand: Errand[list[str]] | None = None

    async def addresses(self, patience: float = PATIENCE) -> list[str]:
        """Raises OSError, in words for the user.

        A lookup that takes too long goes on, and the next call gets its answer.
        """
        with suppress(ValueError):
            return [str(ipaddress.ip_address(self._host))]
        self._errand = self._errand or _begin(self._host)
        errand = self._errand
        if not await errand.wait(patience):
            raise _failure(f"no name server answers for {self._host}")
        self._errand = None
        try:
            return errand.result()
        except (socket.gaierror, UnicodeError) as error:
            if getattr(error, "errno", None) == socket.EAI_AGAIN:
                raise _failure(f"no name server answers for {self._host}") from None
            raise _failure(f"the host name {self._host} is unknown") from None


async def listen_addresses(section: str, endpoint: Endpoint) -> list[str]:
    """A server has no second try, so it waits as long as a resolver with three servers may."""
    try:
        return await Lookup(endpoint.host).addresses(patience=30)
    except OSError as error:
        raise ListenError(section, endpoint, error) from None


def _failure(why: str) -> socket.gaierror:
    return socket.gaierror(socket.EAI_FAIL, why)


def _begin(host: str) -> Errand[list[str]]:
    """One thread for each name, however many ports have it and however often they are reloaded."""
    for finished in [name for name, errand in _under_way.items() if errand.done]:
        del _under_way[finished]
    if host not in _under_way:
        _under_way[host] = Errand(f"look up {host}", partial(_resolve, host))
    return _under_way[host]


def _resolve(host: str) -> list[str]:
    addresses = []
    for *_, address in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM):
        scope = address[3] if len(address) == 4 else 0
        addresses.append(f"{address[0]}%{scope}" if scope else str(address[0]))
    return list(dict.fromkeys(addresses))
