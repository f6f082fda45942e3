"""Reads files of recorded channels. It knows nothing of the simulator."""
