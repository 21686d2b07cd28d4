"""The `web` section of the configuration."""

from bridge.files.fields import Listen, Section
from bridge.model.endpoint import Endpoint


class WebSection(Section):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    """Where the status page is served. It has no login: whoever can reach it can read it."""
