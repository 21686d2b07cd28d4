"""DADISICK DS laser distance sensor on Ethernet."""
