"""Scoring, sweeps, figures and reports."""
