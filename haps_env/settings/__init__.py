"""How settings are read from text and checked. `config.py` declares the environment's."""
