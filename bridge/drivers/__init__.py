"""The driver API, and one folder per sensor family."""
