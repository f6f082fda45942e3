"""MADDPG: central critics and decentralised deterministic actors."""
