"""The data types that a tag, an argument or a result can have."""

from enum import StrEnum


class DataType(StrEnum):
    BOOL = "bool"
    INT8 = "int8"
    UINT8 = "uint8"
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    INT64 = "int64"
    UINT64 = "uint64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    STRING = "string"

    @property
    def is_integer(self) -> bool:
        return "int" in self.value

    @property
    def is_float(self) -> bool:
        return "float" in self.value

    @property
    def limits(self) -> tuple[float, float] | None:
        """The smallest and largest value of a numeric type."""
        return _LIMITS.get(self)


_LIMITS: dict[DataType, tuple[float, float]] = {
    **{DataType(f"int{n}"): (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for n in (8, 16, 32, 64)},
    **{DataType(f"uint{n}"): (0, 2**n - 1) for n in (8, 16, 32, 64)},
    DataType.FLOAT32: (-3.4028234663852886e38, 3.4028234663852886e38),
    DataType.FLOAT64: (-1.7976931348623157e308, 1.7976931348623157e308),
}
