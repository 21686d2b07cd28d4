"""RS-485 distance sensor with 8-byte frames."""
