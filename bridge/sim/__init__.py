"""Hosts simulators on a pty or a TCP port, and injects faults."""
