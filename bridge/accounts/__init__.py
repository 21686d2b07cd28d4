"""Users and their roles, password hashes and login delays. It knows no server."""
