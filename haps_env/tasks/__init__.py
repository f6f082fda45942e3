"""What an agent observes and chooses: the full task and the compact ones."""
