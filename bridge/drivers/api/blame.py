"""Puts an exception from a driver's code into words that its author can act on."""

import traceback


def explain(error: BaseException, package: str) -> str:
    """One line with the last place in `package`: `KeyError: 3 (acme_h1.driver, line 41)`."""
    message = " ".join(str(error).split())[:200]
    text = f"{type(error).__name__}: {message}" if message else type(error).__name__
    frames = [
        (frame.f_globals.get("__name__", ""), line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    own = [(module, line) for module, line in frames if f"{module}.".startswith(f"{package}.")]
    return "{} ({}, line {})".format(text, *own[-1]) if own else text
