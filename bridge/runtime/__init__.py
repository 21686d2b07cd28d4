"""One supervisor per device: polling, writes and recovery."""
