"""The fault campaign. docs/faults.md describes its method."""
