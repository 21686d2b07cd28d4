"""Connections, secure channels and the binary encoding, on asyncua's codec and cryptography."""
