"""The forms of the environment, for PettingZoo and Gymnasium, and its pictures."""
