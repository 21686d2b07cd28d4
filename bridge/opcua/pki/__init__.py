"""The parts of the certificate store. They know X.509 and files, and nothing of asyncua."""
