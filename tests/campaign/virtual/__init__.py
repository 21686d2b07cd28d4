"""The campaign on a virtual clock: the real line, runtime and drivers, all in one process."""
