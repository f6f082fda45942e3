"""Thin views of the simulator: PettingZoo, Gymnasium and vector."""
