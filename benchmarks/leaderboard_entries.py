"""How each kind of method is trained and stored. Every policy and every score is a file of its own,
so a rerun goes on from there, and a policy can be scored again without being trained again.
"""

import math
import runpy
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch

from haps_agents.baselines.methods import make_baseline
from haps_agents.scoring import jobs
from haps_agents.training.jobs import claimed
from haps_agents.training.learners import training_for
from haps_agents.training.loop import train
from haps_agents.training.run_folder import RunFolder, RunSpec
from haps_agents.training.trained import Trained
from haps_agents.workers.local import Job
from haps_env.benchmark import protocol
from haps_env.benchmark.result import Result, Timing
from haps_env.config import Config
from haps_env.estimation.vae.store import vae_for
from haps_env.interop.recipe import SharedPolicy, setup_for
from haps_env.simulation.configure import make_config
from haps_env.support import storage
from haps_env.support.threads import one_thread

ROOT = Path(__file__).parent.parent
SDR_EPISODES = 5


class Budget(NamedTuple):
    """What one training run took: environment steps, and CPU seconds or NaN if not timed."""

    steps: int
    seconds: float


def _write(file: Path, kind: str, arrays: dict[str, Any], header: dict[str, Any]) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    storage.write_atomically(file, storage.encode(kind, arrays, header))


def _read(file: Path, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    return storage.decode(kind, storage.read_bytes(file), file)


@dataclass(frozen=True)
class Entry(Job):
    """One method, or one training seed of it. `run` trains it, if it learns."""

    scenario: str
    folder: Path
    seed: int
    options: dict[str, Any]

    learns = False

    @property
    def stem(self) -> str:
        """The start of its files' names."""
        return f"seed_{self.seed}"

    def file(self, content: str) -> Path:
        """Where its "training", or its score on the channel of that name, is kept."""
        return self.folder / f"{self.stem}_{content}.safetensors"

    def contestant(self, config: Config) -> jobs.Entry:
        """The method, ready to be scored with the settings `config`."""
        raise NotImplementedError

    def budget(self) -> Budget:
        """Of the finished training."""
        return Budget(*_read(self.file("training"), "training")[1]["budget"])

    def save_score(self, channel: str, result: Result) -> None:
        """Keeps each episode's metrics, so that methods can be compared episode by episode."""
        _write(self.file(channel), "score", result.per_episode, {"timing": result.timing})

    def load_score(self, channel: str, config: Config) -> Result:
        """What `save_score` was given."""
        per_episode, header = _read(self.file(channel), "score")
        return Result(per_episode, Timing(*header["timing"]), config, 0)


def _tracked_baseline(name: str, config: Config) -> protocol.Method:
    method = make_baseline(name, config, vae_for(config))
    method.track = True
    return method


class Baseline(Entry):
    """`options`: its `method`, and with `track`, the tracker's estimate in place of the VAE's."""

    def contestant(self, config: Config) -> jobs.Entry:
        name = self.options["method"]
        if self.options.get("track"):
            return jobs.Entry(name, partial(_tracked_baseline, name))
        return jobs.baseline_entry(name, vae_for(config), SDR_EPISODES)


class Shipped(Entry):
    """A policy that comes with the package. `options`: `robust`, for that variant of it."""

    def contestant(self, config: Config) -> jobs.Entry:
        trained = Trained.shipped(self.scenario, **self.options)
        return jobs.trained_entry("shipped", trained, config)


class Maddpg(Entry):
    """`options`: changes to the default training. A run folder that is there already is used."""

    learns = True

    def run(self) -> None:
        config, path = make_config(self.scenario), self.folder / self.stem
        training = training_for(config, seed=self.seed, **self.options)
        spec = RunSpec(self.scenario, config, training)
        with claimed({path: spec}, resume=True):
            resumed, start = RunFolder(path).checkpoint() is not None, time.process_time()
            train(spec, path, show_progress=False)
            seconds = math.nan if resumed else time.process_time() - start
        budget = Budget(Trained.load(path).checkpoint.steps, seconds)
        _write(self.file("training"), "training", {}, {"budget": budget})

    def contestant(self, config: Config) -> jobs.Entry:
        return jobs.trained_entry("maddpg", Trained.load(self.folder / self.stem), config)


def _example(name: str) -> dict[str, Any]:
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


class Recipe(Entry):
    """`options`: the `example`'s name, and the arguments of its `train`."""

    learns = True

    @property
    def stem(self) -> str:
        """With the budget, so that a result from another one is neither shown nor lost."""
        return f"seed_{self.seed}_{self.options['steps']}_steps"

    def trained(self, **changes: Any) -> SharedPolicy:
        """Runs the example's `train`."""
        options = self.options | changes
        with one_thread():
            return _example(options.pop("example"))["train"](
                self.scenario, seed=self.seed, **options
            )

    def run(self) -> None:
        _example(self.options["example"])  # importing its library is no part of the training
        start = time.process_time()
        network = self.trained().network
        budget = Budget(self.options["steps"], time.process_time() - start)
        weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
        _write(self.file("training"), "training", weights, {"budget": budget})

    def contestant(self, config: Config) -> jobs.Entry:
        # The file holds no code. The network comes from the example, trained for no steps.
        policy, (weights, _) = self.trained(steps=0), _read(self.file("training"), "training")
        policy.network.load_state_dict({name: torch.tensor(weights[name]) for name in weights})
        task = setup_for(self.scenario, _example(self.options["example"])["TASK"]).task
        return jobs.own_entry("recipe", policy, task | {"batched": True}, None)
