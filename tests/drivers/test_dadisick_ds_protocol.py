"""The DS's frames and its simulator, against the manual's examples."""

import struct
from pathlib import Path

import pytest
import yaml

from bridge.drivers.dadisick_ds import protocol
from bridge.drivers.dadisick_ds.protocol import Method
from bridge.drivers.dadisick_ds.sim import DsSimulator
from bridge.drivers.dadisick_ds.sim_tables import PARAMETERS
from bridge.drivers.dadisick_ds.variables import VARIABLES
from bridge.drivers.registry import find_plugin
from bridge.model.errors import NotSupported, Refused
from bridge.model.spec import Kind
from tests.rig import answer, is_skipped

MANUAL = yaml.safe_load(Path(__file__).with_name("test_dadisick_ds_manual.yaml").read_text())
DISTANCE = VARIABLES["distance"].request


def frame(printed):
    tail = bytes.fromhex(printed)
    return b"\2\2\2\2" + struct.pack(">I", len(tail) - 1) + tail


def sealed(body):
    checksum = 0
    for byte in body:
        checksum ^= byte
    return frame(f"{body.hex()}{checksum:02x}")


def test_every_section_has_its_tag_or_command():
    family = find_plugin("dadisick_ds").family()
    tags = {tag.name: tag for tag in family.tags}
    rows = [MANUAL["variables"][f"3.5.{n}"] for n in range(1, 80)]
    assert set(tags) == {row[0] for row in rows} | {"ssi_word", "model"}
    assert len(tags) == 81
    assert all((tags[row[0]].kind is Kind.SETTING) == (len(row) > 4) for row in rows)
    methods = {MANUAL["methods"][f"3.6.{n}"][0] for n in range(1, 7)}
    assert {command.name for command in family.commands} == methods | {"save_settings"}


@pytest.mark.parametrize("section", MANUAL["variables"])
def test_the_examples_of_a_variable(section):
    name, read, reply, value, *writing = MANUAL["variables"][section]
    variable, sim = VARIABLES[name], DsSimulator()
    assert variable.request.frame == frame(read)
    expected = tuple(value) if isinstance(value, list) else value
    if isinstance(value, float):
        expected = pytest.approx(value, rel=1e-7)
    assert answer(variable.request, frame(reply)) == expected
    if writing:
        write, confirmation, written = writing
        request = protocol.write(
            variable.index,
            variable.tag.type,
            variable.tag.check(bool(written) if variable.tag.limits is None else written),
        )
        assert request.frame == frame(write)
        assert answer(request, frame(confirmation)) is None
        assert sim.receive(frame(write), 0) == frame(confirmation)
        assert list(sim.received) == [(name, written)]
        assert PARAMETERS[variable.index][2:4] == (variable.tag.limits or (0, 1))
        sim.settings[name] = value
    bring_into_the_state_of_the_capture(sim, name)
    assert sim.receive(frame(read), 0) == frame(reply)


def bring_into_the_state_of_the_capture(sim, name):
    sim.distance, sim.velocity, sim.acceleration = (lambda _, v=v: v for v in (1.9522, 2, 3))
    sim.gateway, sim.switched[2], sim.counters = "192.168.158.1", True, {1: 4, 2: 169}
    sim.active = {
        "ready_status": {"not_ready"},
        "ready_service_state": {"not_ready"},
        "plausibility_error": {"blocked"},
        "plausibility_prefail_warning": {"extrapolating"},
    }.get(name, set())
    if name == "mf2_service_state":
        sim.settings["mf2_active_state"] = 0


@pytest.mark.parametrize("section", MANUAL["methods"])
def test_the_examples_of_a_method(section):
    name, call, reply = MANUAL["methods"][section]
    request, sim = protocol.call(Method[name.upper()]), DsSimulator()
    assert request.frame == frame(call)
    assert sim.receive(frame(call), 0) == (frame(reply) if reply else b"")
    assert (list(sim.received), sim.hang_up) == ([(name, None)], reply is None)
    if reply:
        assert answer(request, frame(reply)) is True
        assert answer(request, sealed(b"sMA" + frame(reply)[11:13])) is False


def test_the_examples_outside_the_list_of_variables():
    padded = frame("73524100ad 3031302e3031302e3031302e303036 e4")
    assert answer(VARIABLES["ip_address"].request, padded) == "10.10.10.6"
    # 3.3.2 and 3.3.3.10 print this frame with two checksums, and neither is its own.
    version = sealed(b"sRA\0\4\0\x0eD5.13.008.2722")
    assert answer(VARIABLES["firmware_version"].request, version) == "D5.13.008.2722"
    wrong_index = frame("735241011e215e")
    assert is_skipped(VARIABLES["temperature"].request, wrong_index)
    assert is_skipped(VARIABLES["threshold_velocity_mf1"].request, frame("735241015f000003e8d5"))


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (frame("735249066608"), "734641000377"),
        (frame("73574966660000753028"), "734641000377"),
        (frame("735749001e2754"), "734641000a7e"),
        (sealed(b"sMI\0\1"), "734641000276"),
        (sealed(b"sWI\1\x6b\6"), "734641000470"),
    ],
)
def test_the_simulator_refuses_what_the_sensor_refuses(request_, reply):
    sim = DsSimulator()
    assert sim.receive(request_, 0) == frame(reply)
    assert not sim.received


def test_the_simulator_drops_a_wrong_checksum_or_length_and_goes_on():
    good = frame("735249001e76")
    for bad in (good[:-1] + b"\0", good[:7] + b"\x40" + good[8:], good[:7] + b"\4" + good[8:]):
        sim = DsSimulator()
        assert b"".join(sim.receive(bytes([b]), 0) for b in bad + good) == frame("735241001e215f")


@pytest.mark.parametrize(
    ("code", "kind", "meaning"),
    [
        (0x01, Refused, "access to this method is denied"),
        (0x02, NotSupported, "no such method"),
        (0x03, NotSupported, "no such variable"),
        (0x04, Refused, "outside the variable's range"),
        (0x05, Refused, "invalid"),
        (0x0A, Refused, "read-only"),
        (0x1234, Refused, "no meaning"),
    ],
)
def test_each_error_code_has_its_meaning(code, kind, meaning):
    for request in (DISTANCE, protocol.call(Method.LASER_ON)):
        with pytest.raises(Refused, match=f"error 0x{code:02x}: .*{meaning}") as raised:
            answer(request, sealed(b"sFA" + code.to_bytes(2)))
        assert raised.type is kind


@pytest.mark.parametrize("name", ["distance", "serial_number", "device_ident", "ip_address"])
@pytest.mark.parametrize("data", [b"", b"\0\1", b"\0\1abcdef"])
def test_a_value_of_the_wrong_size_is_not_supported(name, data):
    variable = VARIABLES[name]
    with pytest.raises(NotSupported):
        answer(variable.request, sealed(b"sRA" + variable.index.to_bytes(2) + data))


def test_a_variable_and_a_method_with_one_index_are_kept_apart():
    assert is_skipped(protocol.call(Method.FACTORY_RESET), frame("73524100ce00ae"))
    assert is_skipped(VARIABLES["laser_prefail_warning"].request, frame("73414900ceb5"))


def test_no_flipped_bit_passes():
    reply = frame("735241000a3ff9e1b1fc")
    for bit in range(8 * len(reply)):
        assert is_skipped(DISTANCE, (int.from_bytes(reply) ^ 1 << bit).to_bytes(len(reply)))
