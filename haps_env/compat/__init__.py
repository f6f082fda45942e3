"""Keeps programs that were written against earlier releases working. No other code needs it."""
