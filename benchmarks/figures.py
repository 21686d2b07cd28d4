"""What one round of a row finds."""

from typing import NamedTuple


class Goal(NamedTuple):
    """Bounds for the ratio of our figure to the peer's."""

    must: float | None
    aim: float | None = None
    at_least: bool = False

    def meets(self, ratio: float, bound: float) -> bool:
        """A cost below zero is a difference that drowned in noise, and shows nothing."""
        return ratio >= bound if self.at_least else 0 <= ratio <= bound


class Figure(NamedTuple):
    work: str
    unit: str
    ours: float
    peer_name: str
    peer: float
    goal: Goal

    @property
    def ratio(self) -> float:
        return self.ours / self.peer


class Memory(NamedTuple):
    """The most that the process ever had resident, and its limit, in MB."""

    what: str
    peak: float
    limit: float


Finding = Figure | Memory
