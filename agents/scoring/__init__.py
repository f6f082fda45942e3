"""Scores methods on the same episodes, and turns the scores into rows."""
