"""wenglor P1XF001 colour sensor on RS-232."""
