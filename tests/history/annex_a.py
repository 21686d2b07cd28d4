"""The figures of OPC 10000-13, Annex A, for its Historians 1 to 3.

They are from the OPC Foundation's Schema/AggregateExamples.csv (repository UA-Nodeset). Times are
seconds after 12:00:00, and every table runs from 0 to 100.

A result is a value and letters: U uncertain, B bad, C calculated, I interpolated, P partial. With
neither U nor B it is Good. `@` gives a time other than the interval's start, and `-` is BadNoData.
"""

from bridge.history.aggregates import Rules

_FIRST = "10@10 20@20 30@30 B@40 50@50 60@60 70U@70 80@80 90@90"
_SECOND = "10@2 20@25 25@28 30@39 B@42 40@48 50@52 60@72 70U@77 70@83 80@86 90@90"
RAW = {1: _FIRST, 2: _SECOND, 3: _SECOND}
RULES = {1: Rules(False, 100, 100), 2: Rules(True, 100, 100), 3: Rules(True, 50, 50)}
STEPPED = {1: False, 2: False, 3: True}
END_OF_DATA = 90.001

_AVERAGE = "10C - - - - 22.5C - 30C - 40C 50C - - - 60C - 70C 80C 90C -"
_MINIMUM = "10CP 20C 30UC 40 60UC 70CP -"
_MAXIMUM = "10CP 25C 30UC 50C 60UC 90CP -"
_START = "10P@2 20@25 30@39 40 60@72 70P@83 -"
_END = "10P@2 25@28 B@42 50@52 70U@77 90P@90 -"
_PERCENT_GOOD = "87.5CP 100C 62.5C 100C 81.25C 70.003CP -"
_TIME_AVERAGE = """
    10.652UCP 12.391C 14.565C 16.739C 18.913C 23.682C 27.045C 29.384UC 33.889UC 40UC
    49.45C 52.75C 55.25C 57.75C 60.618UC 65UC 70.515UC 83.667C"""

# By aggregate: the interval, and the results of the three historians.
TABLES = {
    "Interpolative": (
        5,
        "- - 10 15I 20 25I 30 35UI 40UI 45UI 50 55I 60 65UI 70U 75UI 80 85I 90 90UI",
        """- 11.304I 13.478I 15.652I 17.826I 20 25.909I 28.182I 31.111UI 36.667UI
        45I 51.5I 54I 56.5I 59I 62.727UI 67.273UI 76.667I 90 102.5UI""",
        "- 10I 10I 10I 10I 20 25I 25I 30I 30UI 40I 50I 50I 50I 50I 60I 60UI 70I 90 90UI",
    ),
    "Average": (5, "- - 10C - 20C - 30C - - - 50C - 60C - - - 80C - 90C -", _AVERAGE, _AVERAGE),
    "TimeAverage": (
        5,
        """- - 12.5C 17.5C 22.5C 27.5C 32.5UC 37.5UC 42.5UC 47.5UC
        52.5C 57.5C 62.5UC 67.5UC 72.5UC 77.5UC 82.5C 87.5C 90UCP -""",
        f"{_TIME_AVERAGE} 96.25UCP -",
        f"{_TIME_AVERAGE} 90UCP -",
    ),
    "Minimum": (16, "10CP 20C - 50C - 80P -", _MINIMUM, _MINIMUM),
    "Maximum": (16, "10CP 30C - 60C - 90CP -", _MAXIMUM, _MAXIMUM),
    "Count": (
        16,
        "1CP 2C B 2C 0UC 2CP -",
        "1CP 2C 1UC 2C 1UC 3CP -",
        "1CP 2C 1C 2C 1C 3CP -",
    ),
    "Start": (16, "10P@10 20@20 B@40 50@50 70U@70 80P -", _START, _START),
    "End": (16, "10P@10 30@30 B@40 60@60 70U@70 90P@90 -", _END, _END),
    "PercentGood": (16, "37.5CP 100C 0C 87.5C 0C 100CP -", _PERCENT_GOOD, _PERCENT_GOOD),
}
