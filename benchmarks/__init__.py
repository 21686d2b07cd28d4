"""Measures the running bridge beside its peers: `python -m benchmarks --help`."""
