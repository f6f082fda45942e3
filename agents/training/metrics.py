"""What a round of episodes gives the logs."""

import numpy as np

from haps_env.benchmark.tally import late_share
from haps_env.compute.arrays import Floats
from haps_env.envs.results import Step
from haps_env.errors import HapsError

Metrics = dict[str, float]


class DivergedError(HapsError):
    """The networks' numbers are not finite."""


def logged_infos(step: Step) -> dict[str, Floats]:
    """A step's infos, with the `agent_reward` that the wrappers paid, and the `own_reward`."""
    return {**step.infos, "agent_reward": step.rewards, "own_reward": step.own_rewards}


def stacked(rows: list[dict[str, Floats]]) -> dict[str, Floats]:
    """One array [slot, ...] for each name, from one dict for each slot."""
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def round_metrics(infos: dict[str, Floats], label: str, wrapped: bool) -> Metrics:
    """The means of `logged_infos` [slot, environment, K], named after `label`."""
    means = {
        "reward": infos["own_reward"].mean(),
        "energy_efficiency_mbit_j": infos["energy_efficiency_mbit_j"].mean(),
        "outage": infos["outage"].mean(),
        "power_w": infos["power_w"].sum(-1).mean(),
    }
    if wrapped:
        means["wrapped_reward"] = infos["agent_reward"].mean()
    if "late_mbit" in infos:
        means["late_share"] = late_share(infos["late_mbit"].sum(), infos["delivered_mbit"].sum())
    return {f"{label}/{name}": float(value) for name, value in means.items()}


def mean_losses(updates: list[Metrics]) -> Metrics:
    """Each loss's mean over those of a round's `updates` that logged it."""
    names = dict.fromkeys(name for each in updates for name in each)
    return {
        name: float(np.mean([each[name] for each in updates if name in each])) for name in names
    }
