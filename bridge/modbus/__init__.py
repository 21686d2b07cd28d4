"""The Modbus TCP server, its map and its exports."""
