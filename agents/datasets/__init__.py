"""Offline data: the episodes of any method that chooses powers, as Minari data sets."""
