"""Array arithmetic that knows nothing of radio, and how it is compiled and threaded."""
