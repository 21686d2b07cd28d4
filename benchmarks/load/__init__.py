"""Simulated sensors and clients. None of them runs in the process that is measured."""
