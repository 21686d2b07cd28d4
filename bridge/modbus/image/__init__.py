"""The present values of a map as bytes, ready to be read. Start at `image.py`."""
