"""The tag `ssi_word`: what it depends on, and its value. No I/O."""

from typing import NamedTuple, cast

from bridge.drivers.api import DataType, Measurement, Quality, Sample
from bridge.drivers.dadisick_ds import assumed, ssi
from bridge.drivers.dadisick_ds.known import DOUBTFUL_AFTER, Known

TAG = Measurement(
    DataType.UINT32,
    "The word that an SSI card should be reading now",
    name="ssi_word",
    range=(0, 2**25 - 1),
)
CODING = ("ssi_protocol", "ssi_resolution")
SETTINGS = (*CODING, *assumed.SSI_ERROR_SOURCES)
_WITH_ERROR_BIT = {format_ for format_, layout in ssi.LAYOUTS.items() if layout.error_bits}


def settings(known: Known) -> tuple[str, ...]:
    """Those that matter in the present format."""
    return SETTINGS if known.value("ssi_protocol") in _WITH_ERROR_BIT else CODING


class Setup(NamedTuple):
    """Made anew only when one of its settings is read or written, which keeps polls cheap."""

    coding: tuple[ssi.Format, ssi.Resolution] | Quality
    """A Bad quality if a setting was refused, or has a value that the manual lacks."""
    events: list[str]
    """The flags that set the error bit."""
    read_at: float
    """When the oldest of the settings was read."""


def set_up(known: Known) -> Setup:
    names = settings(known)
    read_at = min(known[name].time for name in names)
    for name in names:
        if known.value(name) is None:
            return Setup(known[name].quality, [], read_at)
    try:
        coding = (
            ssi.Format(cast(int, known.value("ssi_protocol"))),
            ssi.Resolution(cast(int, known.value("ssi_resolution"))),
        )
    except ValueError:
        return Setup(Quality.NOT_SUPPORTED, [], read_at)
    sources = assumed.SSI_ERROR_SOURCES.items()
    events = [flag for setting, flag in sources if setting in names and known.value(setting)]
    return Setup(coding, events, read_at)


def compute(distance: Sample, setup: Setup, flags: list[Sample]) -> Sample | Quality:
    """`distance` is usable. `flags` are the first of the events, or all, as read along with it."""
    if isinstance(setup.coding, Quality):
        return setup.coding
    for flag in flags:
        if flag.value is None:
            return flag.quality
    error = any(flag.value for flag in flags)
    try:
        word = ssi.encode(ssi.as_measured(cast(float, distance.value)), *setup.coding, error)
    except ValueError:
        return Quality.NO_READING
    recent = abs(distance.time - setup.read_at) <= DOUBTFUL_AFTER
    certain = recent and (error or len(flags) == len(setup.events))
    return Sample(word, distance.quality if certain else Quality.UNCERTAIN, distance.time)
