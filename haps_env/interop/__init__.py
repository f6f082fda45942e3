"""Adapters for training libraries. Each module imports its own library, and only that."""
