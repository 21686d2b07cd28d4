"""Hamar Laser A-1519 and A-1520 targets."""
