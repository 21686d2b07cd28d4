"""What a driver has done wrong, as opposed to its sensor."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from bridge.drivers.api.blame import explain
from bridge.drivers.registry import Plugin
from bridge.model.status import Health
from bridge.model.text import printable

log = logging.getLogger(__name__)


class Mistake(NamedTuple):
    what: str
    """Such as `returns no value for humidity`. It holds nothing that changes from poll to poll."""
    example: str = ""
    """What was returned or raised."""


class Mistakes:
    """Logs each mistake of one device's driver once, and knows which ones still stand."""

    def __init__(self, device: str, plugin: Plugin) -> None:
        self._device = device
        self._plugin = plugin
        self._by_method: dict[object, dict[str, Health]] = {}
        self.made: dict[str, str] = {}
        """The words of each mistake so far, with its first example."""
        self.standing: dict[str, Health] = {}
        """The mistakes in the latest run of each reading method, as reasons for the status."""

    def note(self, mistake: Mistake) -> str:
        """Returns the mistake in words."""
        text = f"the driver {self._plugin.name} {mistake.what}"
        if mistake.example:
            # A status joins its reasons with semicolons.
            text += ": " + printable(mistake.example).replace(";", ",")
        if mistake.what not in self.made:
            self.made[mistake.what] = text
            log.error("%s: %s; please report this to its author", self._device, text)
        return text

    def raised(self, action: str, error: Exception) -> Mistake:
        """For an exception of the driver's own. `action` is such as `reading humidity`."""
        mistake = Mistake(f"failed while {action}", explain(error, self._plugin.package))
        if mistake.what not in self.made:
            log.debug("%s: the driver's traceback", self._device, exc_info=error)
        return mistake

    def hold(self, method: object, mistakes: Iterable[Mistake], health: Health) -> list[str]:
        """Let these stand in place of the method's earlier ones. Returns them in words."""
        self._by_method[method] = {}
        for mistake in mistakes:
            self.note(mistake)
            self._by_method[method][self.made[mistake.what]] = health
        self.standing = {text: h for held in self._by_method.values() for text, h in held.items()}
        return list(self._by_method[method])

    def are_all_of(self, reason: str) -> bool:
        """Whether a status says nothing but mistakes, which the log has already."""
        return all(part in self.standing for part in reason.split("; "))
