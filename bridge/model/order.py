"""The order in which several settings of one sensor are written."""

from collections.abc import Iterable

from bridge.model.spec import TagSpec


def write_order(settings: Iterable[TagSpec]) -> list[TagSpec]:
    """The given order, except that a setting waits for those that must come before it.

    Those are the ones that it names in `after`, and the ones that change it. Where two wait for
    each other, such as two views of one state, the given order holds.
    """
    given = list(settings)
    ordered: dict[TagSpec, None] = {}

    def place(setting: TagSpec, waiting: tuple[TagSpec, ...]) -> None:
        if setting not in ordered and setting not in waiting:
            for other in given:
                if _precedes(other, setting) and not _precedes(setting, other):
                    place(other, (*waiting, setting))
            ordered[setting] = None

    for setting in given:
        place(setting, ())
    return list(ordered)


def _precedes(first: TagSpec, second: TagSpec) -> bool:
    return first.name in second.after or second.name in first.changes
