"""The IndexRange of a history read: OPC 10000-4, NumericRange."""

import re

from asyncua import ua

_RANGE = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")


def parse_range(text: str | None) -> slice | None:
    if not text:
        return None
    match = _RANGE.fullmatch(text)
    if not match or (match[2] and int(match[2]) <= int(match[1])):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadIndexRangeInvalid)
    return slice(int(match[1]), int(match[2] or match[1]) + 1)


def select(value: ua.Variant, part: slice) -> ua.Variant:
    if not isinstance(value.Value, list | str) or not value.Value[part]:
        raise ua.UaStatusCodeError(ua.StatusCodes.BadIndexRangeNoData)
    return ua.Variant(value.Value[part], value.VariantType)
