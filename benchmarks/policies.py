"""Remakes the shipped policies: `python benchmarks/policies.py [NAME ...]`.

Each is the actor of a run with seed 0, trained in runs/shipped. A scenario's own has the default
settings. A robust one has the varied channel in every other round, and on hotspot all neighbors.
PPO's have the suite's long budget.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from haps_agents.training.jobs import claimed, train_all
from haps_agents.training.run_folder import RunSpec
from haps_agents.training.trained import PPO, ROBUST, SHIPPED_NAMES, Trained, shipped_path
from haps_agents.workers.local import available_cores, open_workers
from haps_env.scenarios import LONG_BUDGET
from haps_env.simulation.configure import make_config

_LONG = {"algorithm": "ppo", "steps": LONG_BUDGET, "num_envs": 64}
# The fleet's shipped policy acts in the task as it is, which has levels.
LONG_WITH_LEVELS: dict[str, Any] = _LONG | {"actions": "levels", "epochs": 2}


def long_ppo(scenario: str) -> dict[str, Any]:
    """PPO's settings at the long budget, where a larger network pays."""
    network = {"width": 96, "message_rounds": 3}
    run = _LONG | network | {"learning_rate": 0.002, "gae_lambda": 0.75, "checkpoint_every": 64_000}
    return run | {"epochs": 2} if scenario == "suite-fleet" else run


def shipped_spec(name: str) -> RunSpec:
    """The settings of the run that gives the shipped policy of this name."""
    scenario = name.removesuffix(ROBUST).removesuffix(PPO)
    config = make_config(scenario)
    if name.endswith(PPO):
        options = LONG_WITH_LEVELS if config.has_fleet else long_ppo(scenario)
        return RunSpec.with_defaults(scenario, config, **options)
    spec = RunSpec.with_defaults(scenario, config, varied_channels=name != scenario)
    if spec.training.varied_channels and not config.has_traffic:
        return spec._replace(training=spec.training.replace(neighbors=config.num_users - 1))
    return spec


def main(names: Sequence[str] = SHIPPED_NAMES) -> None:
    """Trains these policies, or finishes their runs, and writes them into the package."""
    files = {Path("runs/shipped", name): shipped_path(name) for name in names}
    runs = {path: shipped_spec(path.name) for path in files}
    with claimed(runs, resume=True), open_workers(min(available_cores(), len(runs))) as workers:
        train_all(runs, workers)
    for path, file in files.items():
        Trained.load(path).checkpoint.actor_only().save(file)


if __name__ == "__main__":
    main(sys.argv[1:] or SHIPPED_NAMES)
