"""Runs the exported Structured Text, by rewriting its few kinds of statement as Python.

It checks what the text computes. Whether it is sound Structured Text is for a parser to say.
"""

import re
from collections import defaultdict

_BITS = {"INT": 16, "DINT": 32, "LINT": 64}
_REWRITES = (
    (r"^IF (.*) THEN$", r"if \1:"),
    (r"16#", "0x"),
    (r"L?REAL#", ""),
    (r" = ", " == "),
    (r"<>", "!="),
    (r" := ", " = "),
    (r" AND NOT (\S+);", r" & (not \1);"),
    (r" AND ", " & "),
    (r" OR ", " | "),
    (r"NOT ", "not "),
)


class Structure(defaultdict):
    __getattr__ = defaultdict.__getitem__
    __setattr__ = defaultdict.__setitem__


class OnDelay:
    """The standard's TON, with the time in ms."""

    def __init__(self):
        self.now, self._since, self.Q = 0, None, False

    def __call__(self, IN, PT):
        self._since = (self.now if self._since is None else self._since) if IN else None
        self.Q = IN and self.now - self._since >= PT


def _conversion(target):
    if bits := _BITS.get(target):
        return lambda value: (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return {"BYTE": lambda value: value & 0xFF, "REAL": float, "LREAL": float}.get(target, int)


def _compile(source):
    lines = source.rpartition("END_VAR\n")[2].replace("END_IF;", "").splitlines()
    for pattern, replacement in _REWRITES:
        lines = [re.sub(pattern, replacement, line) for line in lines]
    return compile("\n".join(lines), "st", "exec")


def _function(name, source, known):
    code, inputs = _compile(source), re.findall(r"(\w+) :", source.partition("END_VAR")[0])

    def call(*arguments):
        variables = dict(zip(inputs, arguments, strict=True))
        exec(code, known, variables)
        return variables[name]

    return call


class Block:
    """An instance of one function block of the text."""

    def __init__(self, text, name):
        text = re.sub(r"(?s)\(\*.*?\*\)", "", text)
        known = {"TRUE": True, "FALSE": False, "EXPT": pow}
        known |= {"SHL": lambda v, n: v << n, "SHR": lambda v, n: v >> n}
        known["ROL"] = lambda word, n: (word << n | word >> 16 - n) & 0xFFFF
        known |= {name: _conversion(to) for name, to in re.findall(r"(\w+_TO_(\w+))\(", text)}
        for function, source in re.findall(r"(?s)\bFUNCTION (\w+) : \w+(.*?)END_FUNCTION", text):
            known[function] = _function(function, source, known)
        source = re.search(rf"(?s)FUNCTION_BLOCK {name}\n(.*?)END_FUNCTION_BLOCK", text)[1]
        self._code = _compile(source)
        self._bounds = re.findall(r"(\w+) : ARRAY\[(\d+)\.\.(\d+)\]", source)
        self._variables = known | {"lastBeat": 0, "started": False, "moved": False}
        timeout = int(re.search(r"T#(\d+)ms", source)[1])
        self._variables |= {"Data": Structure(dict), "watchdog": OnDelay(), "Timeout": timeout}

    def scan(self, now, **tables):
        """Each table is a list of words from address 0. Returns the block's output."""
        for name, first, last in self._bounds:
            words = dict(enumerate(tables.get(name, [])))
            self._variables[name] = {n: words.get(n, 0) for n in range(int(first), int(last) + 1)}
        self._variables["watchdog"].now = now
        exec(self._code, self._variables)
        return self._variables["Data"]
