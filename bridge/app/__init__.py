"""The application: loads a configuration, wires the plant and the servers, and reloads."""
