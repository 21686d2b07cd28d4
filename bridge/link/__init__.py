"""Serial and TCP ports, and lines that run one exchange at a time."""
