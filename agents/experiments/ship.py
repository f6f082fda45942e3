"""Remakes the shipped policies: `python -m haps_agents.experiments.ship`.

Each is the actor of a default run with seed 0, trained in runs/shipped.
"""

from pathlib import Path

from haps_env.config import make_config
from haps_env.scenarios import SCENARIOS

from ..maddpg.run_folder import RunSpec
from ..maddpg.settings import Training
from ..maddpg.trained import SHIPPED, Trained
from .training import claimed, train_all
from .workers import available_cores, open_workers


def main() -> None:
    configs = {name: make_config(name) for name in SCENARIOS}
    runs = {
        Path("runs/shipped", name): RunSpec(name, config, Training.for_config(config))
        for name, config in configs.items()
    }
    with claimed(runs, resume=True), open_workers(min(available_cores(), len(runs))) as workers:
        train_all(runs, workers)
    for path in runs:
        Trained.load(path).checkpoint.actor_only().save(SHIPPED / f"{path.name}.safetensors")


if __name__ == "__main__":
    main()
