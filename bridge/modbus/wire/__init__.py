"""From a socket to a reply: `connection.py` cuts frames, and `responder.py` answers them."""
