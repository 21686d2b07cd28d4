"""Writes, calls and command variables."""

import asyncio
import logging

import pytest
from asyncua import ua

from bridge.model import errors
from bridge.model.status import Health, Link
from tests.opcua.bench import ON_THE_MODULES_LOOP, shown
from tests.opcua.raw import new_value, raw
from tests.peers.node_client import node, typed, variant, write_value
from tests.rig import rig, until

pytestmark = ON_THE_MODULES_LOOP
A = ua.AttributeIds


async def test_a_number_of_any_type_is_taken_if_nothing_is_lost(bench, client):
    for value, kind in ((1, "Int16"), (2, "Byte"), (3, "Double"), (4, "Float"), (5, "UInt32")):
        assert await client.write("gauge.offset", value, kind) == "Good"
        assert await client.value("gauge.offset") == value
    assert await client.write("gauge.window", [1, 2, 3]) == "Good"
    assert await client.write("gauge.window", typed("Bytes", "040506"), "ByteString") == "Good"
    assert bench.sensor.got[-2:] == [("window", (1, 2, 3)), ("window", (4, 5, 6))]


async def test_what_is_refused_is_not_sent(bench, client):
    matrix = variant([1, 2, 3]) | {"arrayType": "Matrix", "dimensions": [3, 1]}
    for name, value, status in (
        ("offset", 101, "BadOutOfRange"),
        ("mode", 2, "BadOutOfRange"),
        ("window", [1], "BadOutOfRange"),
        ("offset", 1.5, "BadTypeMismatch"),
        ("offset", "1", "BadTypeMismatch"),
        ("offset", True, "BadTypeMismatch"),
        ("offset", [1], "BadTypeMismatch"),
        ("offset", {"dataType": "Null"}, "BadTypeMismatch"),
        ("offset", variant(typed("StatusCode", "Good"), "StatusCode"), "BadTypeMismatch"),
        ("window", 1, "BadTypeMismatch"),
        ("window", matrix, "BadTypeMismatch"),
        ("level", 1.0, "BadNotWritable"),
        ("level.EURange", 1.0, "BadNotWritable"),
        ("DeviceHealth", 1, "BadNotWritable"),
        ("zero.status", 1, "BadNotWritable"),
        ("nothing", 1, "BadNodeIdUnknown"),
    ):
        assert await client.write(f"gauge.{name}", value) == status, (name, value)
    part = write_value("gauge.window", [9]) | {"indexRange": typed("NumericRange", "1")}
    doubted = write_value("gauge.offset", 1)
    doubted["value"]["statusCode"] = typed("StatusCode", "BadSensorFailure")
    rename = write_value("gauge.offset", "x") | {"attributeId": A.DisplayName}
    answer = await client.request("Write", nodesToWrite=[part, doubted, rename])
    assert answer["results"] == ["BadWriteNotSupported", "BadWriteNotSupported", "BadNotWritable"]
    assert bench.sensor.got == []
    assert "only a whole value" in bench.store.audit.latest[-1].result


async def test_the_status_is_the_sensors_verdict(bench, client):
    for error, status, progress in (
        (errors.Refused, "BadDeviceFailure", "refused"),
        (errors.NotSupported, "BadNotSupported", "refused"),
        (errors.Busy, "BadResourceUnavailable", "refused"),
        (errors.NoAnswer, "BadTimeout", "no_answer"),
        (errors.LinkLost, "BadTimeout", "no_answer"),
        (errors.Offline, "BadNoCommunication", "offline"),
    ):
        bench.sensor.error = error("the reason")
        assert await client.write("gauge.offset", 1) == status
        assert await client.call("gauge.zero") == (status, [])
        assert await client.write("gauge.zero.trigger", True) == status
        assert await client.value("gauge.zero.status.ValueAsText") == progress
        assert await client.value("gauge.zero.result") == "the reason"
    bench.sensor.got.clear()
    bench.device.set_status(Link.DOWN, Health.FAILURE, "no answer")
    assert await client.write("gauge.offset", 1) == "BadNoCommunication"
    assert bench.sensor.got == []


async def test_a_call_checks_its_object_and_its_arguments(bench, client):
    for arguments, status in (
        ((), "BadArgumentsMissing"),
        ((1, 2), "BadTooManyArguments"),
        ((51,), "BadInvalidArgument"),
        (("7",), "BadInvalidArgument"),
    ):
        assert await client.call("gauge.scale", *arguments) == (status, [])
    bench.add("other")
    await bench.reload()
    assert (await client.call("gauge.zero", on="other"))[0] == "BadMethodInvalid"
    assert (await client.call("gauge.level"))[0] == "BadMethodInvalid"
    assert (await client.call("gauge.zero", on="nothing"))[0] == "BadNodeIdUnknown"
    assert (await client.call("type:test_gauge.zero"))[0] == "BadNotExecutable"
    assert bench.sensor.got == []
    assert await client.call("gauge.scale", 21) == ("Good", [42])
    assert await client.call("gauge.scale", 1, on="gauge.Commands.scale") == ("Good", [2])
    assert await client.call("type:test_gauge.scale", 2, on="gauge") == ("Good", [4])


async def test_a_command_through_its_variables(bench, client):
    assert set(await client.browse("gauge.Commands.scale")) == {
        f"2:{name}" for name in ("scale", "number", "trigger", "status", "result")
    }
    progress = await client.subscribe("gauge.scale.status")
    assert await client.write("gauge.scale.number", 4) == "Good"
    assert await client.write("gauge.scale.trigger", False) == "Good"
    assert bench.sensor.got == []
    for value in (True, 1):
        assert await client.write("gauge.scale.trigger", value) == "Good"
    assert bench.sensor.got == [("scale", 4)] * 2
    assert await client.value("gauge.scale.trigger") is False
    assert await client.value("gauge.scale.result") == 8
    await until(lambda: list(map(shown, progress)) == [0, 1, 2, 1, 2])
    bench.sensor.error = errors.Refused("no")
    await client.call("gauge.scale", 5)
    assert shown(await client.read("gauge.scale.result")) == "BadDeviceFailure"


async def test_a_trigger_never_fires_with_an_argument_that_was_not_meant(bench, client):
    trigger = write_value("gauge.scale.trigger", True)

    async def together(*writes):
        return (await client.request("Write", nodesToWrite=writes))["results"]

    assert await together(trigger) == ["BadArgumentsMissing"]
    assert await together(trigger, write_value("gauge.scale.number", 3)) == ["Good", "Good"]
    wrong = write_value("gauge.scale.number", 99)
    assert await together(trigger, wrong) == ["BadArgumentsMissing", "BadOutOfRange"]
    assert bench.sensor.got == [("scale", 3)]


@pytest.mark.parametrize(("user", "rank"), [("vera", 1), ("otto", 2), ("erin", 3)])
async def test_roles(bench, user, rank):
    async with bench.connect(user) as client:
        for name, value, needs in (
            *(("offset", 1, 2), ("zero.trigger", True, 2), ("force", True, 3)),
            *(("scale.number", 1, 3), ("scale.trigger", True, 3)),
        ):
            expected = "Good" if rank >= needs else "BadUserAccessDenied"
            assert await client.write(f"gauge.{name}", value) == expected
            assert await client.value(f"gauge.{name}", A.AccessLevel) == 3
            assert await client.value(f"gauge.{name}", A.UserAccessLevel) == 1 + 2 * (rank >= needs)
        for name, arguments, needs in (("gauge.zero", (), 2), ("gauge.scale", (1,), 3)):
            expected = "Good" if rank >= needs else "BadUserAccessDenied"
            assert (await client.call(name, *arguments))[0] == expected
            assert await client.value(name, A.UserExecutable) == (rank >= needs)
        assert await client.value("gauge.scale.status") == (2 if rank == 3 else 0)
    assert len(bench.sensor.got) == [0, 3, 6][rank - 1]


async def test_the_audit_log_names_who_from_where_and_what(bench, caplog):
    bench.set("offset", 1)
    with caplog.at_level(logging.INFO, "bridge.audit"):
        async with bench.connect("otto") as client:
            await client.write("gauge.offset", 2)
    assert (
        "write gauge.offset 1 -> 2 by otto from 127.0.0.1 via opcua: confirmed" in caplog.messages
    )


async def test_a_slow_write_holds_up_no_read_no_publish_and_no_other_device(bench, client):
    other = bench.add("other")
    await bench.reload()
    seen = await client.subscribe("gauge.level")
    bench.sensor.free.clear()
    slow = asyncio.create_task(client.write("gauge.offset", 1))
    await until(lambda: bench.sensor.waiting)
    bench.set("level", 5.0)
    assert await client.value("gauge.level") == 5
    await until(lambda: len(seen) == 2)
    assert await client.write("other.offset", 2) == "Good"
    assert (other.backend.got, slow.done()) == ([("offset", 2)], False)
    bench.sensor.free.set()
    assert await slow == "Good"


async def test_writes_keep_their_order_across_requests(bench):
    bench.sensor.free.clear()
    async with raw(bench) as client:
        client.send("Write", NodesToWrite=[new_value("gauge.offset", n) for n in range(60)])
        for n in range(60, 70):
            client.send("Write", NodesToWrite=[new_value("gauge.offset", n)])
        await client.level()
        assert bench.sensor.waiting == 16
        bench.sensor.free.set()
        for _ in range(11):
            assert all(status.is_good() for status in (await client.receive()).Results)
    assert bench.sensor.got == [("offset", n) for n in range(70)]


@pytest.mark.parametrize("how", ["vanishes", "closes", "cancels", "gives up"])
async def test_a_waiting_write_is_dropped_when_its_client(bench, how):
    bench.sensor.free.clear()
    async with raw(bench) as client:
        hint = 300 if how == "gives up" else 0
        client.send("Write", handle=7, hint=hint, NodesToWrite=[new_value("gauge.offset", 1)])
        await until(lambda: bench.sensor.waiting or bench.store.audit.latest)
        if how == "vanishes":
            client.writer.close()
        else:
            if how == "closes":
                client.send("CloseSession")
            if how == "cancels":
                client.send("Cancel", RequestHandle=7)
            with pytest.raises(ua.UaStatusCodeError, match=r"SessionClosed|Cancelled|BadTimeout"):
                await client.receive()
        await until(lambda: bench.store.audit.latest)
    assert (bench.sensor.waiting, bench.sensor.got) == (0, [])


async def test_a_write_that_arrives_with_its_clients_goodbye_is_not_sent(bench):
    async with raw(bench) as client:
        client.send("Write", NodesToWrite=[new_value("gauge.offset", 1)])
        client.writer.write_eof()
        await until(lambda: not bench.server.clients())
    assert bench.sensor.got == []


async def test_a_real_driver_behind_it_and_a_batch_longer_than_its_queue(bench, client):
    async with rig("dadisick_ds") as real:
        bench.store.devices["dut"] = real.device
        await bench.reload()
        await real.value("distance_offset")
        assert await client.write("dut.distance_offset", -100) == "Good"
        assert await client.value("dut.distance_offset") == -100
        writes = [write_value("dut.distance_offset", n) for n in range(40)]
        statuses = (await client.request("Write", nodesToWrite=writes))["results"]
        # On a very slow machine the last ones wait too long, and are refused for that.
        assert all("not free" in e.result for e in real.device.audit.latest if "Busy" in e.result)
        assert await client.value("dut.distance_offset") == statuses.count("Good") - 1
        method = {"objectId": node("dut"), "methodId": node("dut.laser_off")}
        assert (await client.one("Call", methodsToCall=[method]))["statusCode"] == "Good"
