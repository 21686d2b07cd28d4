"""Engineering units, with their codes from UNECE Recommendation 20."""

from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    code: str
    name: str


METRE = Unit("m", "MTR", "metre")
MILLIMETRE = Unit("mm", "MMT", "millimetre")
MICROMETRE = Unit("µm", "4H", "micrometre")
METRE_PER_SECOND = Unit("m/s", "MTS", "metre per second")
MILLIMETRE_PER_SECOND = Unit("mm/s", "C16", "millimetre per second")
METRE_PER_SECOND_SQUARED = Unit("m/s²", "MSK", "metre per second squared")
DEGREE = Unit("°", "DD", "degree")
CELSIUS = Unit("°C", "CEL", "degree Celsius")
DECIBEL = Unit("dB", "2N", "decibel")
PERCENT = Unit("%", "P1", "percent")
VOLT = Unit("V", "VLT", "volt")
HOUR = Unit("h", "HUR", "hour")
SECOND = Unit("s", "SEC", "second")
MILLISECOND = Unit("ms", "C26", "millisecond")
MICROSECOND = Unit("µs", "B98", "microsecond")
