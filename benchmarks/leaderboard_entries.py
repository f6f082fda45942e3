"""What the leaderboard measures. Each entry's score is one file, so a rerun goes on from there."""

import runpy
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from haps_agents.baselines.methods import make_baseline
from haps_agents.experiments import scoring
from haps_agents.experiments.training import claimed
from haps_agents.experiments.workers import Job, Workers
from haps_agents.maddpg.run import train
from haps_agents.maddpg.run_folder import RunFolder, RunSpec
from haps_agents.maddpg.settings import Training
from haps_agents.maddpg.trained import Trained
from haps_env import storage
from haps_env.arrays import Floats
from haps_env.benchmark import protocol
from haps_env.benchmark.policy import ObservingMethod
from haps_env.benchmark.result import Result, Timing
from haps_env.config import Config, make_config
from haps_env.interop.recipe import SharedPolicy, setup_for
from haps_env.threads import one_thread
from haps_env.vae.store import vae_for

ROOT = Path(__file__).parent.parent
SDR_EPISODES = 5


class Score(NamedTuple):
    result: Result
    steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Entry(Job):
    """One method, or one training seed of it, on the held-out episodes of `config`."""

    scenario: str
    episodes: int
    path: Path  # without a suffix
    seed: int
    options: dict[str, Any]

    @property
    def file(self) -> Path:
        return self.path.with_suffix(".safetensors")

    def measure(self) -> Score:
        raise NotImplementedError

    def run(self) -> None:
        result, steps, seconds = self.measure()
        header = {"budget": (steps, seconds), "timing": result.timing}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        storage.write_atomically(self.file, storage.encode("score", result.per_episode, header))

    def load(self) -> Score:
        values, header = storage.decode("score", self.file.read_bytes(), self.file)
        return Score(Result(values, Timing(*header["timing"]), self.config, 0), *header["budget"])

    def _result(self, entry: scoring.Entry) -> Result:
        request = scoring.Request(self.config, [entry], self.episodes)
        ((_, scores),) = scoring.score_each([request], Workers(), show_progress=False)
        return scores.results[entry.name][0]


class Baseline(Entry):
    """`options`: its `method`, and with `track`, the tracker's estimate in place of the VAE's."""

    def measure(self) -> Score:
        name, vae = self.options["method"], vae_for(self.config)

        def tracked(config: Config) -> protocol.Method:
            method = make_baseline(name, config, vae)
            method.track = True
            return method

        entry = scoring.baseline_entry(name, vae, SDR_EPISODES)
        return Score(
            self._result(entry._replace(build=tracked) if "track" in self.options else entry)
        )


class Maddpg(Entry):
    """`options`: changes to the default training. `path` is a run folder, finished or not."""

    def measure(self) -> Score:
        config = make_config(self.scenario)
        training = Training.for_config(config, seed=self.seed, **self.options)
        spec = RunSpec(self.scenario, config, training)
        with claimed({self.path: spec}, resume=True):
            saved = RunFolder(self.path).checkpoint()
            start = time.process_time()
            train(spec, self.path, show_progress=False)
            seconds = time.process_time() - start + (saved.seconds if saved else 0.0)
        run = Trained.load(self.path)
        result = self._result(scoring.trained_entry("maddpg", run, self.config))
        return Score(result, run.checkpoint.steps, seconds)


class _Batched(ObservingMethod):
    """A recipe's policy has no memory, so it can play many episodes at once."""

    def __init__(self, config: Config, policy: SharedPolicy, task: dict[str, Any]) -> None:
        actions = task.get("actions", "beams")
        super().__init__(config, vae_for(config), task["neighbors"], actions=actions)
        self.policy = policy

    def choose(self, observations: Floats) -> Any:
        return self.policy.choose(observations)


class Recipe(Entry):
    """`options`: the `example`'s name, and the arguments of its `train`."""

    @property
    def file(self) -> Path:
        """Named by its budget, so that a score from another one is neither shown nor lost."""
        return self.path.with_name(f"{self.path.name}_{self.options['steps']}_steps.safetensors")

    def measure(self) -> Score:
        options = dict(self.options)
        example = runpy.run_path(str(ROOT / "examples" / f"{options.pop('example')}.py"))
        with one_thread():
            start = time.process_time()
            policy = example["train"](self.scenario, seed=self.seed, **options)
            seconds = time.process_time() - start
        task = setup_for(self.scenario, example["TASK"]).task
        entry = scoring.Entry("recipe", lambda config: _Batched(config, policy, task))
        return Score(self._result(entry), options["steps"], seconds)
