"""open62541 clients, driven by JSON lines on standard input. See open62541.py.

This runs in an environment of its own, which holds nothing of the bridge.
"""

import asyncio
import enum
import json
import logging
import os
import sys
from datetime import UTC, datetime
from functools import partial

ANSWERS = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)  # the library's own remarks must not mix with the answers

import numpy  # noqa: E402
import o6  # noqa: E402

types = o6.ns.ns0.datatypes
DEVICES = "urn:sensor-bridge:devices"
TICKS_1601_TO_1970 = 11_644_473_600 * 10**7
CONDITION_TYPE, BASE_EVENT_TYPE = "i=2782", "i=2041"
clients = {}


def send(**message):
    print(json.dumps(message), file=ANSWERS, flush=True)


def status_name(status):
    """BAD_TYPE_MISMATCH gives BadTypeMismatch. Flags, such as an aggregate's, have no name."""
    return o6.StatusCode(int(status) & 0xFFFF_0000).name.title().replace("_", "")


def index_on_server(namespace):
    """The library numbers namespaces itself."""
    return {"http://opcfoundation.org/UA/": 0, DEVICES: 2}.get(namespace.uri, namespace.uri)


def plain(x):  # noqa: C901
    """What open62541 decoded, in the form that client.js gives it."""
    match x:
        case o6.StatusCode():
            return status_name(x)
        case enum.Enum():
            return int(x)
        case numpy.ndarray() | numpy.generic():
            return plain(x.tolist())
        case None | bool() | int() | float() | str():
            return x
        case bytes():
            return x.hex()
        case list() | tuple():
            return [plain(one) for one in x]
        case o6.DateTime():
            return (int(x) - TICKS_1601_TO_1970) / 1e7
        case o6.NodeId() | o6.ExpandedNodeId():
            return f"ns={index_on_server(x.ns)};{'s' if isinstance(x.id, str) else 'i'}={x.id}"
        case o6.QualifiedName():
            return f"{index_on_server(x.ns)}:{x.name}"
        case o6.LocalizedText():
            return x.text
        case o6.ExtensionObject():
            return plain(x.body)
        case o6.DataValue():
            times = {"source": plain(x.sourceTimestamp), "server": plain(x.serverTimestamp)}
            return {"value": plain(x.value), "status": status_name(x.status or 0), **times}
    return {name: plain(getattr(x, name)) for name in dir(x) if not name.startswith("_")}


def node_id(name, text):
    return o6.NodeId(text.replace("ns=2;", f"ns=client_{name}_devices;", 1))


def structure(kind, **fields):
    """Not all of the library's structures take their fields as arguments."""
    made = getattr(types, kind)()
    for field, value in fields.items():
        setattr(made, field, value)
    return made


def revive(name, x):
    """The reverse. {"$": "ReadValueId", ...} is that structure of open62541."""
    match x:
        case list():
            return [revive(name, one) for one in x]
        case {"$": "Bytes", "value": value}:
            return bytes.fromhex(value)
        case {"$": "Date", "value": value}:
            return o6.DateTime(datetime.fromtimestamp(value, UTC))
        case {"$": "NodeId", "value": value}:
            return node_id(name, value)
        case {"$": kind, **fields}:
            return structure(kind, **{k: revive(name, v) for k, v in fields.items()})
        case {"dataType": "ByteString", "value": value}:
            return revive(name, value)
        case {"dataType": kind, "value": list(values)}:
            return numpy.array(values, getattr(o6, kind))
        case {"dataType": kind, "value": value}:
            return getattr(o6, kind)(value)
    return x


async def connect(name, url, mode, policy, listen=None, user=None, password=None, **security):
    client = clients[name] = o6.Client(
        url,
        name=f"client_{name}",
        securityMode=["None", "Sign", "SignAndEncrypt"].index(mode) + 1,
        securityPolicy=f"http://opcfoundation.org/UA/SecurityPolicy#{policy}",
        username=user,
        password=password,
        **security,
    )
    client.config.timeout = 60_000
    if listen:
        await listen_for(client, listen)
    else:
        await client.connect(createDefaultSubscription=False)


async def listen_for(client, port):
    await client.startReverseConnect(port, ["127.0.0.1"])
    async with asyncio.timeout(20):
        while not client.connected:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    await client.updateRemoteNamespaces()


async def close(name, deleteSubscriptions):
    if client := clients.pop(name, None):
        await client.disconnect()


async def request(name, service, parameters):
    asked = revive(name, {"$": f"{service}Request", **parameters})
    response = await getattr(clients[name], f"service{service}")(asked)
    response.responseHeader.serviceResult.check()
    return response


async def read(name, nodeId, attribute):
    target = node_id(name, nodeId)
    return await clients[name].read(target, attr=o6.AttributeId(attribute), valueOnly=False)


async def write(name, nodeId, value):
    return await clients[name].write(node_id(name, nodeId), revive(name, value))


async def call(name, objectId, methodId, arguments):
    target, method = node_id(name, objectId), node_id(name, methodId)
    status, *outputs = await clients[name].call(target, method, revive(name, arguments))
    return status, outputs


async def browse(name, nodeId):
    return await clients[name].browse(node_id(name, nodeId), resultMask=63)


async def history(name, nodeId, start, end):
    span = (datetime.fromtimestamp(moment, UTC) for moment in (start, end))
    return (await clients[name].historyRead(node_id(name, nodeId), *span)).dataValues


def operand(field):
    made = partial(structure, "SimpleAttributeOperand")
    if field == "ConditionId":  # its browse path is left null
        return made(typeDefinitionId=o6.NodeId(CONDITION_TYPE), attributeId=1)
    path = [o6.QualifiedName(0, step) for step in field.split(".")]
    return made(typeDefinitionId=o6.NodeId(BASE_EVENT_TYPE), browsePath=path, attributeId=13)


async def subscribe(name, stream, nodeId, publishing, parameters, fields=None):
    client, target = clients[name], node_id(name, nodeId)
    made = await client.createSubscription(publishing, maxNotificationsPerPublish=0)

    def changed(value):
        send(stream=stream, data=plain(value))

    def raised(event):
        send(stream=stream, data=dict(zip(fields, plain([*event.values()]), strict=True)))

    if fields:
        selected = structure("EventFilter", selectClauses=[operand(field) for field in fields])
        await client.monitorEvent(target, raised, selected, subscription=made, **parameters)
    else:
        await client.monitor(target, changed, valueOnly=False, subscription=made, **parameters)
    return made.id


OPERATIONS = (connect, close, request, read, write, call, browse, history, subscribe)


async def answer(id, operation, **given):
    try:
        (run,) = (one for one in OPERATIONS if one.__name__ == operation)
        send(id=id, result=plain(await run(**given)))
    except o6.StatusCodeError as error:
        send(id=id, error=status_name(error.args[0]))
    except Exception as error:
        logging.exception(operation)
        send(id=id, error=repr(error))


async def main():
    async with asyncio.TaskGroup() as tasks:
        while line := await asyncio.to_thread(sys.stdin.readline):
            tasks.create_task(answer(**json.loads(line)))
        os._exit(0)


asyncio.run(main())
