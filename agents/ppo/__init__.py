"""PPO with a graph network that all agents share, for the scheduling tasks."""
