"""Where files go, and how they are written and read whole."""
