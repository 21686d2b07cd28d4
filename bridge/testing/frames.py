"""What a request makes of given bytes, for tests with a manual's example frames."""

from collections.abc import Iterable
from typing import Any, TypeVar

from bridge.link.framing import Lines, Request, Scanner

T = TypeVar("T")


def answer(request: Request[T], reply: bytes) -> T:
    """What `request` makes of `reply`: the same whole, byte by byte, and between noise."""
    noisy = b"\xff\x00" + end_of_noise(request) + reply + b"\xff"
    whole = _first_answer(request, [reply])
    assert whole is not None, "the reply was not taken"
    assert _first_answer(request, [bytes([b]) for b in reply]) == whole, "it differs byte by byte"
    assert _first_answer(request, [noisy]) == whole, "it differs between noise"
    return whole[0]


def is_skipped(request: Request[Any], reply: bytes) -> bool:
    return _first_answer(request, [reply]) is None


def end_of_noise(request: Request[Any]) -> bytes:
    """What must follow noise before a reply counts: text is only taken from the start of a line."""
    return request.framing.end if isinstance(request.framing, Lines) else b""


def _first_answer(request: Request[T], pieces: Iterable[bytes]) -> tuple[T] | None:
    scanner = Scanner(lambda skipped: None)
    for piece in pieces:
        scanner.feed(piece)
        if found := scanner.take(request):
            return found
    return None
