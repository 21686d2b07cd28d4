"""What the manual leaves open or contradicts. None of it is confirmed on a real sensor."""

BAUD = 38400
"""With 8N1, as the sibling models."""

PIN_CHARACTERS = "123456789ABC"

ASSIGNMENT_LETTERS = "RrGgBb"
"""Red to violet, as for the switching points; section 3.3.3 prints each letter twice."""

UNDEREXPOSURE_BIT = 0
OVEREXPOSURE_BIT = 1
"""As in the bit definitions of section 3.3.11. Its text has them the other way round."""

BLACK_BIT = 6
"""As printed, although that line is a digit shorter than the others."""

RESET_COMMAND = "0R"
"""Taken to restore the factory settings, not just to restart the sensor."""

COMMAND_TAKES = 2.0
"""Seconds. Teaching and resetting measure and store first, and the manual gives no time."""

LACKING = "it needs firmware 1.3.1 or newer"
"""What a NOK means for a channel's window or for mode 2. The version has only two digits."""
