"""How long a client's write or command may still be sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from bridge.model.errors import Busy, NoAnswer, Offline
from bridge.model.stalls import Stalls

# With a long `timeout` the preparation alone can take all the time, so only this much of it counts.
_PREPARATION_COUNTED = 1.0


class Permit:
    """Checked before every frame, since the bridge may have stood still since the last look.

    Once the first frame is out, the time that the driver's own exchanges take does not count: a
    write that has begun runs to its end. A stall always counts.
    """

    def __init__(self, deadline: float, stalls: Stalls) -> None:
        self.begun = False
        self.withdrawn = False
        """The client has gone."""
        self._deadline = deadline
        self._stalls = stalls
        self._stalls_allowed = 0.0
        self._preparing = False
        self._prepared_for = 0.0

    def use(self) -> None:
        """Call it just before sending a frame. Raises if that may not be sent any more."""
        if self._preparing:
            return
        now = monotonic()
        stalled = self._stalls.total(now)
        if not self.begun:
            left = self._deadline + max(self._prepared_for - _PREPARATION_COUNTED, 0) - now
            if self.withdrawn or left < 0:
                raise Busy("it has waited too long; nothing was sent")
            self.begun = True
            self._stalls_allowed = stalled + left
        elif stalled > self._stalls_allowed:
            raise NoAnswer("the bridge stood still half-way, and did not send the rest")

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """Frames that are sent in here change nothing, so the write has not begun with them."""
        if self._preparing:
            yield
            return
        began = self._stalls.running_time()
        self._preparing = True
        try:
            yield
        except NoAnswer as error:
            raise Offline(f"nothing was sent, as the sensor is out of reach: {error}") from None
        finally:
            self._preparing = False
            self._prepared_for += self._stalls.running_time() - began
