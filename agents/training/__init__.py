"""What all learners share. `learners.py` lists them, and `loop.py` runs one."""
