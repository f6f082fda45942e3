"""A user's own parts: their names, and the memory that they may have."""
