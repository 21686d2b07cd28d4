"""Finds out whether a sensor is deaf for a moment after each reply on its line. No I/O."""

_PROOF = 3
_MOST_CREDIT = -10


class Deafness:
    """It is, if it keeps missing requests that follow a reply closely, and answers the others."""

    def __init__(self) -> None:
        self.found = False
        self._suspected = False
        self._score = 0

    @property
    def needs_room(self) -> bool:
        """Whether the next request should keep its distance. A repeat does, to find out."""
        return self.found or self._suspected

    def missed(self, closely: bool) -> None:
        self._suspected = closely

    def answered(self, closely: bool) -> None:
        if closely:
            self._score = max(self._score - 1, _MOST_CREDIT)
        elif self._suspected:
            self._score += 1
            self.found |= self._score >= _PROOF
        self._suspected = False
