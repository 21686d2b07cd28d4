"""How long a client's write or command may still be sent."""

from time import monotonic

from bridge.model.errors import Busy, NoAnswer
from bridge.model.stalls import Stalls


class Permit:
    """Checked before every frame, since the bridge may have stood still since the last look.

    Once the first frame is out, the time that the driver's own exchanges take does not count: a
    write that has begun runs to its end. A stall still counts.
    """

    def __init__(self, deadline: float, stalls: Stalls) -> None:
        self.begun = False
        self.withdrawn = False
        """The client has gone."""
        self._deadline = deadline
        self._stalls = stalls
        self._stalls_allowed = 0.0

    def use(self) -> None:
        """Call it just before sending a frame. Raises if that may not be sent any more."""
        now = monotonic()
        stalled = self._stalls.total(now)
        if not self.begun:
            if self.withdrawn or now > self._deadline:
                raise Busy("it has waited too long; nothing was sent")
            self.begun = True
            self._stalls_allowed = stalled + self._deadline - now
        elif stalled > self._stalls_allowed:
            raise NoAnswer("the bridge stood still half-way, and did not send the rest")
