"""Write requests. `machine.py` holds the rules, and `runner.py` does what they decide."""
