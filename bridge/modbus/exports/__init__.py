"""The map as files for people and for PLC tools."""
