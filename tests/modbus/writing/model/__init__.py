"""Random PLCs against a made-up sensor, on a virtual clock, judged by an oracle."""
