"""The sensor-bridge command."""
