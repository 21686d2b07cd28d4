"""Requests and replies through pymodbus, with the limits of the application protocol V1.1b3."""

import struct
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import mei_message as mei
from pymodbus.pdu import register_message as registers

from bridge.modbus.map.layout import Span, Table
from bridge.modbus.refusal import Code, Refusal
from bridge.modbus.writing.pieces import Write
from bridge.version import __version__

READ_TABLES = {
    1: Table.COILS,
    2: Table.DISCRETE_INPUTS,
    3: Table.HOLDING_REGISTERS,
    4: Table.INPUT_REGISTERS,
}
IDENTIFY = 43

_IDENTITY = {0: "sensor-bridge", 1: "sensor-bridge", 2: __version__, 4: "sensor-bridge"}
_BASIC = 1
_ONE_OBJECT = 4
_REGULAR_WITH_SINGLE_ACCESS = 0x82


def check_function(pdu: bytes) -> None:
    identifies = pdu[0] == IDENTIFY and pdu[1:2] in (b"", b"\x0e")
    if not (pdu[0] in READ_TABLES or pdu[0] in WRITES or identifies):
        raise Refusal(Code.NOT_ALLOWED, f"function {pdu[0]} is not offered")


def decode_read(pdu: bytes) -> Span:
    table = READ_TABLES[pdu[0]]
    kind = bits.ReadCoilsRequest if table.has_bits else registers.ReadHoldingRegistersRequest
    request = _decode(kind(), pdu, 5)
    _require(1 <= request.count <= kind.MAX_COUNT)
    return Span(table, request.address, request.count)


def _write_coil(pdu: bytes) -> Write:
    request = _decode(bits.WriteSingleCoilRequest(), pdu, 5)
    _require(pdu[3:] in (b"\xff\0", b"\0\0"))
    return Write(Span(Table.COILS, request.address, 1), _words(request.bits), pdu)


def _write_register(pdu: bytes) -> Write:
    request = _decode(registers.WriteSingleRegisterRequest(), pdu, 5)
    return Write(_holding(request.address, 1), _words(request.registers), pdu)


def _write_coils(pdu: bytes) -> Write:
    request = _decode(bits.WriteMultipleCoilsRequest(), pdu)
    _require(1 <= request.count <= 1968)
    _require(request.byte_count == (request.count + 7) // 8 == len(pdu) - 6)
    reply = _encode(bits.WriteMultipleCoilsResponse(address=request.address, count=request.count))
    return Write(Span(Table.COILS, request.address, request.count), _words(request.bits), reply)


def _write_registers(pdu: bytes) -> Write:
    request = _decode(registers.WriteMultipleRegistersRequest(), pdu)
    address = request.address
    count = request.count
    _require(1 <= count <= 123 and request.byte_count == 2 * count == len(pdu) - 6)
    reply = _encode(registers.WriteMultipleRegistersResponse(address=address, count=count))
    return Write(_holding(address, count), _words(request.registers), reply)


def _mask_write(pdu: bytes) -> Write:
    request = _decode(registers.MaskWriteRegisterRequest(), pdu, 7)
    data = _words([request.or_mask & ~request.and_mask])
    return Write(_holding(request.address, 1), data, pdu, keep=request.and_mask)


def _write_and_read(pdu: bytes) -> Write:
    request = _decode(registers.ReadWriteMultipleRegistersRequest(), pdu)
    count = request.write_count
    _require(1 <= request.read_count <= 125)
    _require(1 <= count <= 121 and request.write_byte_count == 2 * count == len(pdu) - 10)
    read = _holding(request.read_address, request.read_count)
    data = _words(request.write_registers)
    return Write(_holding(request.write_address, count), data, then_read=read)


WRITES: dict[int, Callable[[bytes], Write]] = {
    5: _write_coil,
    6: _write_register,
    15: _write_coils,
    16: _write_registers,
    22: _mask_write,
    23: _write_and_read,
}


def identify(pdu: bytes) -> bytes:
    request = _decode(mei.ReadDeviceInformationRequest(), pdu, 4)
    code = request.read_code
    first = request.object_id
    _require(_BASIC <= code <= _ONE_OBJECT)
    if code == _ONE_OBJECT:
        if first not in _IDENTITY:
            raise Refusal(Code.BAD_ADDRESS)
        wanted = [first]
    else:  # a stream that is asked for an unknown object starts from the beginning
        offered = [key for key in _IDENTITY if key < 3 or code != _BASIC]
        wanted = offered[offered.index(first) :] if first in offered else offered
    response = mei.ReadDeviceInformationResponse(code, {key: _IDENTITY[key] for key in wanted})
    response.conformity = _REGULAR_WITH_SINGLE_ACCESS
    return _encode(response)


def read_reply(function: int, span: Span, data: bytes) -> bytes:
    """`data` has two bytes per register or bit."""
    if span.table.has_bits:
        response = bits.ReadCoilsResponse(bits=list(map(bool, data[1::2])))
        return bytes([function]) + response.x_encode()
    return bytes([function, len(data)]) + data


def exception(function: int, code: Code) -> bytes:
    return _encode(ExceptionResponse(function, code))


def _decode(request: ModbusPDU, pdu: bytes, size: int | None = None) -> Any:
    _require(size in (None, len(pdu)))
    try:
        request.x_decode(pdu[1:])
    except (struct.error, ValueError):
        _require(False)
    return request


def _encode(response: ModbusPDU) -> bytes:
    return bytes([response.function_code]) + response.x_encode()


def _require(sound: bool) -> None:
    if not sound:
        raise Refusal(Code.BAD_VALUE, "a request has a wrong length or quantity")


def _holding(address: int, count: int) -> Span:
    return Span(Table.HOLDING_REGISTERS, address, count)


def _words(values: Sequence[int]) -> bytes:
    return struct.pack(f">{len(values)}H", *values)
