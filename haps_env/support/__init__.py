"""Tools that know nothing of radio: arrays, randomness, memory, files and threads."""
