"""MADDPG, baselines and experiments for haps-env. Installed as `haps_agents`."""
