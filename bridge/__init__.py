"""Industrial sensors in, OPC UA and Modbus TCP out."""

__version__ = "0.1.0"
