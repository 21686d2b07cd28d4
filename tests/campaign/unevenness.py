"""Finds the late replies that a bridge without fences cannot know to be late.

It can notice one late reply, several that come together, and a steady delay. But when a reply is
late by another time than the one before, it comes after the pause in which it was listened for.
"""

import math

from tests.campaign.devices import WINDOW

_SAME = 0.05
"""Replies come together, or are equally late, if only their time on the line lies between."""


class Unevenness:
    def __init__(self, timeout):
        self._timeout = timeout
        self._measured = -math.inf
        self._delivered = -math.inf
        self._uneven_until = -math.inf

    def hides(self, measured, delivered):
        """Call it for each reply of one device, in order."""
        delay = delivered - measured
        if delay <= self._timeout:
            return False
        together = delivered - self._delivered < _SAME
        steady = abs(delay - (self._delivered - self._measured)) < _SAME
        if not (together or steady):
            self._uneven_until = self._measured + self._timeout + WINDOW
        self._measured = measured
        self._delivered = delivered
        return measured < self._uneven_until
