"""InnoSenT iSYS-6030 radar."""
