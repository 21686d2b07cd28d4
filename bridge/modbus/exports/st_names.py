"""Names and comments that every Structured Text compiler takes."""

import re
import unicodedata

_RESERVED = """
    abs abstract acos action add and any array asin at atan bool by byte case char class concat
    configuration constant continue cos ctd ctu ctud date delete dint div do dt dword else elsif en
    eno eq exit exp expt extends false final find for from function ge gt if implements insert int
    interface internal ldate le left len limit lint ln log lreal lt ltime lword max method mid min
    mod move mul mux namespace ne not null of on or override pointer private program property
    protected public real ref reference repeat replace resource retain return right rol ror rs sel
    shl shr sin sint sqrt sr step string struct sub super tan task then this time to tod tof ton tp
    transition true trunc type udint uint ulint union until using usint var wchar while with word
    wstring xor
"""
_KEYWORDS = frozenset(_RESERVED.split())
_SPELLED_OUT = str.maketrans({"µ": "u", "°": "deg", "{": "(", "}": ")"})


class Names:
    """Hands out identifiers that differ in more than letter case."""

    def __init__(self, *taken: str) -> None:
        self._taken = {name.lower() for name in taken}

    def new(self, wanted: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", wanted).strip("_")
        if not stem[:1].isalpha():
            stem = f"n{stem}"
        if stem.lower() in _KEYWORDS:
            stem += "_value"
        name = stem
        count = 1
        while name.lower() in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name.lower())
        return name


def comment(text: str) -> str:
    """One line of ASCII, in which nothing can open or close a comment."""
    plain = unicodedata.normalize("NFKD", text.translate(_SPELLED_OUT))
    plain = " ".join(re.sub(r"[^ -~\s]", "", plain).replace("*", "x").split())
    return f"(* {plain} *)"
