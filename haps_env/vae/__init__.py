"""The physics-informed VAE. It trains in torch and runs in NumPy, through the same functions."""
