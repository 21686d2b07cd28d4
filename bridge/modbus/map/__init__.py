"""What stands at which address. `loader.py` reads a map into the entries of `layout.py`."""
