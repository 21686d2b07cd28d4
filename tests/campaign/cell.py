"""The devices of the campaign, what is written to them, and the bridge's configuration."""

import itertools
import struct
from typing import NamedTuple

from bridge.drivers.dadisick_ds.sim import DsSimulator
from bridge.drivers.hamar_a15xx.sim import TargetSimulator
from bridge.drivers.isys6030.sim import RadarSimulator
from bridge.drivers.rs485_distance.sim import DistanceSimulator
from bridge.drivers.wenglor_p1xf.sim import ColourSimulator

OPCUA, MODBUS, OPCUA_LEAVER, MODBUS_LEAVER = WRITERS = (
    "OPC UA writer",
    "Modbus writer",
    "vanishing OPC UA writer",
    "vanishing Modbus writer",
)


class Knob(NamedTuple):
    """A setting or command that one writer has to itself, with values that no other knob gets."""

    writer: str
    name: str
    values: list
    is_command: bool = False


class Family(NamedTuple):
    driver: str
    simulator: type
    source: str
    """The simulator's method that gives the main measurement."""
    measurement: str
    values: list
    """Sent in turn. A round takes much longer than any `stale_after`."""
    knobs: list


def _knobs(names, first, count, divisor=1):
    starts = itertools.count(first, count)
    return [
        Knob(writer, name, [n / divisor for n in range(start, start + count)])
        for writer, name, start in zip(WRITERS, names.split(), starts, strict=False)
    ]


def _scattered(count):
    """0 to count - 1, in an order in which a flipped bit leads far away."""
    return [n * 7919 % count for n in range(count)]


DS = Family(
    "dadisick_ds",
    DsSimulator,
    "distance",
    "distance",
    [1 + n / 1024 for n in _scattered(50_000)],
    _knobs(
        "threshold_distance_mf1 threshold_distance_mf2 "
        "hysteresis_distance_mf1 hysteresis_distance_mf2",
        first=10_000,
        count=5000,
    ),
)
RADAR = Family(
    "isys6030",
    RadarSimulator,
    "level",
    "distance",
    [(2_000_000 + 499 * n) / 1e6 for n in _scattered(50_000)],
    # These limits hide no simulated echo: its signal lies between 84 and 104 dB.
    [
        *_knobs("threshold signal_min", first=101, count=300, divisor=10),
        Knob(MODBUS_LEAVER, "signal_max", [n / 10 for n in range(2000, 2500)]),
    ],
)
COLOUR = Family(
    "wenglor_p1xf",
    ColourSimulator,
    "colour",
    "red",
    _scattered(256),
    _knobs("pin1.on_delay pin1.off_delay pin2.on_delay pin2.off_delay", first=1, count=2000),
)
TARGET = Family(
    "hamar_a15xx", TargetSimulator, "vertical", "vertical", [n / 2 for n in _scattered(8000)], []
)
DISTANCE = Family(
    "rs485_distance",
    DistanceSimulator,
    "value",
    "raw",
    _scattered(1000),
    [
        Knob(OPCUA, "teach_point", list(range(0, 101, 10)), is_command=True),
        Knob(MODBUS, "teach_span", [None], is_command=True),
    ],
)
TAUGHT_STEPS = 1010
"""The reply to a teach. It would pass for a measurement, but is never sent as one."""


class Port(NamedTuple):
    name: str
    tcp: bool
    baud: int | None
    echo: bool = False


class Device(NamedTuple):
    name: str
    family: Family
    port: Port
    rate: float
    """Measurements per second."""
    stale_after: float
    keys: dict
    faulted: bool = True
    written: bool = True

    @property
    def path(self):
        return f"{self.name}.{self.family.measurement}"

    @property
    def knobs(self):
        return self.family.knobs if self.written else []

    @property
    def neighbours(self):
        return [other for other in DEVICES if other.port == self.port and other is not self]


_RADARS = Port("radars", tcp=False, baud=115200)
_TANKS = Port("tanks", tcp=False, baud=19200, echo=True)
_STREAM = {"address": 3, "options": {"mode": "stream"}}
STEADY = Device("steady", DS, Port("steady", True, None), 10, 1.2, {"poll": "100ms"}, faulted=False)
DEVICES = [
    STEADY,
    Device("crane", DS, Port("crane", True, None), 20, 1.1, {}),
    Device("silo", RADAR, _RADARS, 10, 1.5, {"address": 100}),
    Device("bunker", RADAR, _RADARS, 5, 1.7, {"address": 102, "poll": "200ms"}, faulted=False),
    Device("tank", DISTANCE, _TANKS, 10, 0.7, {"address": 1}),
    Device("vat", DISTANCE, _TANKS, 5, 0.9, {"address": 2, "poll": "200ms"}, False, False),
    Device("gauge", DISTANCE, Port("gauge", True, 19200), 70, 0.5, _STREAM, written=False),
    Device("colour", COLOUR, Port("colour", False, 115200), 10, 0.8, {}),
    Device("align", TARGET, Port("align", True, 19200), 4, 1.1, {"address": 5}),
]
PORTS = list(dict.fromkeys(device.port for device in DEVICES))
KNOBS = [(device, knob) for device in DEVICES for knob in device.knobs]

READING = struct.Struct(">dH")
"""Each device's measurement and quality in the input registers."""


def counting_simulator(device):
    """The family's simulator, with a new value for each measurement."""
    family = device.family
    simulator = family.simulator(device.keys.get("address", 0))
    kin = [other for other in DEVICES if other.family is family and other.port == device.port]
    values = itertools.cycle(family.values[kin.index(device) :: len(kin)])
    shape = (lambda red: (red, 40, 90)) if family is COLOUR else (lambda value: value)
    setattr(simulator, family.source, lambda now: shape(next(values)))
    if family is DISTANCE:
        simulator.steps = lambda now: TAUGHT_STEPS
        simulator.active.add("streams_at_power_up")
    return simulator


def address_of(device, knob):
    """Of its coil, or of its first holding register."""
    return 4 * KNOBS.index((device, knob))


def configuration(hosts, ports):
    """`hosts` is by Port, and `ports` has the TCP port of each server."""
    return {
        "devices": {device.name: _device(device, hosts[device.port]) for device in DEVICES},
        "opcua": {
            "listen": f"127.0.0.1:{ports['opcua']}",
            "security": ["none"],
            "anonymous": "engineer",
            "history": {"tags": [device.path for device in DEVICES], "max_size": "2MB"},
        },
        "modbus": {
            "listen": f"127.0.0.1:{ports['modbus']}",
            "writers": ["127.0.0.1"],
            "map": {"units": {1: _tables()}},
        },
        "web": {"listen": "127.0.0.1:0"},
    }


def _device(device, host):
    keys = {"driver": device.family.driver, "port": host.port, **device.keys}
    keys["stale_after"] = f"{round(device.stale_after * 1000)}ms"
    return keys | ({"echo": True} if device.port.echo else {})


def _tables():
    readings, settings, coils = [], [], []
    for index, device in enumerate(DEVICES):
        readings.append({"address": 5 * index, "tag": device.path, "type": "float64"})
        readings.append({"address": 5 * index + 4, "quality": device.path})
    for device, knob in KNOBS:
        address, path = address_of(device, knob), f"{device.name}.{knob.name}"
        if not knob.is_command:
            settings.append({"address": address, "tag": path, "type": "float64"})
        elif knob.writer == MODBUS:
            coils.append({"address": address, "command": path, "fire": "always"})
    return {"input_registers": readings, "holding_registers": settings, "coils": coils}
