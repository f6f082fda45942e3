"""Episodes that are simulated once, and then played again and again with the pure step.

`tables.py` says what is kept, `storing.py` simulates it, and `playing.py` plays it.
"""
