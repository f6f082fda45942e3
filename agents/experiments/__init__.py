"""Whole studies: `compare`, the paper's reproduction, and the shipped policies' training."""
