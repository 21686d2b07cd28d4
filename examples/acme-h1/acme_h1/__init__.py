"""The Acme H1, an invented humidity probe on RS-485."""
