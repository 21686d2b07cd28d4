"""The life of the process: event loop, signals, logs and the watchdog."""
