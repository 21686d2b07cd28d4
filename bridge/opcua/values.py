"""The model's types, qualities and errors in the terms of OPC UA."""

from asyncua import ua

from bridge.model import errors
from bridge.model.field import Field
from bridge.model.sample import Quality, Value
from bridge.model.types import DataType

NAMESPACE = 2
NAMESPACE_URI = "urn:sensor-bridge:devices"

VARIANT_TYPES: dict[DataType, ua.VariantType] = {
    DataType.BOOL: ua.VariantType.Boolean,
    DataType.INT8: ua.VariantType.SByte,
    DataType.UINT8: ua.VariantType.Byte,
    DataType.INT16: ua.VariantType.Int16,
    DataType.UINT16: ua.VariantType.UInt16,
    DataType.INT32: ua.VariantType.Int32,
    DataType.UINT32: ua.VariantType.UInt32,
    DataType.INT64: ua.VariantType.Int64,
    DataType.UINT64: ua.VariantType.UInt64,
    DataType.FLOAT32: ua.VariantType.Float,
    DataType.FLOAT64: ua.VariantType.Double,
    DataType.STRING: ua.VariantType.String,
}

STATUS_CODES: dict[Quality, int] = {
    Quality.GOOD: ua.StatusCodes.Good,
    Quality.UNCERTAIN: ua.StatusCodes.UncertainSensorNotAccurate,
    Quality.WAITING: ua.StatusCodes.BadWaitingForInitialData,
    Quality.NO_READING: ua.StatusCodes.BadSensorFailure,
    Quality.DEVICE_FAULT: ua.StatusCodes.BadDeviceFailure,
    Quality.NO_COMMUNICATION: ua.StatusCodes.BadNoCommunication,
    Quality.OUT_OF_SERVICE: ua.StatusCodes.BadOutOfService,
    Quality.NOT_SUPPORTED: ua.StatusCodes.BadNotSupported,
}

_ERROR_CODES: dict[type, int] = {
    errors.OutOfRange: ua.StatusCodes.BadOutOfRange,
    errors.TypeMismatch: ua.StatusCodes.BadTypeMismatch,
    errors.NotWritable: ua.StatusCodes.BadNotWritable,
    errors.AccessDenied: ua.StatusCodes.BadUserAccessDenied,
    errors.Offline: ua.StatusCodes.BadNoCommunication,
    errors.Busy: ua.StatusCodes.BadResourceUnavailable,
    errors.NotSupported: ua.StatusCodes.BadNotSupported,
    errors.Refused: ua.StatusCodes.BadDeviceFailure,
    errors.NoAnswer: ua.StatusCodes.BadTimeout,
    errors.RequestError: ua.StatusCodes.BadUnexpectedError,
}


def error_code(error: errors.RequestError) -> int:
    return next(_ERROR_CODES[kind] for kind in type(error).__mro__ if kind in _ERROR_CODES)


def node_id(path: str) -> ua.NodeId:
    """The NodeId of a device, tag or command: its name."""
    return ua.NodeId(path, NAMESPACE)


def variant(field: Field, value: Value | None) -> ua.Variant:
    return typed_variant(value, VARIANT_TYPES[field.type])


def typed_variant(value: Value | None, kind: ua.VariantType) -> ua.Variant:
    if value is None:
        return ua.Variant()
    return ua.Variant(list(value) if isinstance(value, tuple) else value, kind)
