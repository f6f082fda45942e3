"""Records the learning curve of any training loop."""

import json
import os
from itertools import pairwise
from pathlib import Path
from typing import Any

from haps_env.benchmark import Result, evaluate
from haps_env.benchmark.evaluation import played_with, task_keywords
from haps_env.benchmark.export import curve_json, task_name
from haps_env.benchmark.suite import changed_task
from haps_env.benchmark.views import Calling
from haps_env.errors import HapsError, whole_number
from haps_env.files.storage import write_atomically
from haps_env.parts.copies import CopyError, Snapshot
from haps_env.randomness import MAX_SEED
from haps_env.tasks.task import Task, config_from_keywords, taken_from

from .run_folder import make_folder
from .tensorboard_log import event_files, rewrite_log, scalar_log
from .validation import CURVE_EPISODES, CURVE_STEPS, logged_means

_JSON = "marl_eval.json"
MAX_STEPS = 10**15
_SCORING_KEYWORDS = (*Task._fields, *Calling._fields, "estimator", "wrappers")


class Recorder:
    """Call it with the steps so far and the policy, as often as you like and once at the end.

    It scores the policy on the validation episodes at the first call, and then whenever `every`
    more steps have passed. `haps_agents.rank` takes a recorder in the place of its last policy,
    and then knows the steps, the curve and the keywords too.

    Each call stores a copy of the policy, and only copies are scored. So scoring leaves your
    training as it was, and nothing that you do later changes what was recorded.

    Args:
        scenario: the named settings that you train on.
        out: a new folder for this run's TensorBoard events and `marl_eval.json`.
        name: the algorithm's, for marl-eval.
        seed: the run's training seed, which names it for marl-eval.
        every: the steps between two points. A step is one slot of one environment.
        episodes: how many validation episodes a point plays.
        **keywords: as for `haps_env.benchmark.evaluate`, such as `batched=True`.

    Attributes:
        curve: the `Result` of each point, by its steps.
        steps: those of the last call.

    Examples:
        >>> import numpy as np
        >>> record = Recorder("suite-mini", every=1000, episodes=2, batched=True)
        >>> for steps in range(0, 2500, 500):
        ...     record(steps, lambda observations: np.full(observations.shape[:2], 2))
        >>> list(record.curve)
        [0, 1000, 2000]
    """

    def __init__(
        self,
        scenario: str,
        out: str | os.PathLike[str] | None = None,
        *,
        name: str = "mine",
        seed: int = 0,
        every: int = CURVE_STEPS,
        episodes: int = CURVE_EPISODES,
        **keywords: Any,
    ) -> None:
        settings = {key: keywords[key] for key in keywords if key not in _SCORING_KEYWORDS}
        self.config = config_from_keywords(scenario, settings)
        self.scenario, self.keywords, self.episodes = scenario, keywords, episodes
        self._name, self._seed = str(name), whole_number("seed", seed, 0, MAX_SEED)
        self._every = whole_number("every", every, 1, MAX_STEPS)
        self.curve: dict[int, Result] = {}
        self.steps, self._is_scored = 0, False
        self._snapshot: Snapshot | None = None
        self._out = None if out is None else Path(out)
        if self._out:
            if event_files(self._out) or (self._out / _JSON).exists():
                raise HapsError(f"{out} holds a curve already; give each run its own folder")
            make_folder(self._out)
            rewrite_log(self._out, [])  # its file claims the folder

    def __call__(self, steps: int, policy: Any) -> None:
        """Notes how far training is, and scores `policy` if a point is due.

        Args:
            steps: slots played so far, over all environments and not over agents.
            policy: as for `haps_env.benchmark.evaluate`.
        """
        steps = whole_number("steps", steps, self.steps, MAX_STEPS)
        try:
            self.steps, self._snapshot = steps, Snapshot(policy, shared_kinds=(Recorder,))
        except CopyError as error:
            raise HapsError(
                f"the recorder keeps a copy of the policy, and cannot make one ({error}); give a "
                "policy that holds only its network"
            ) from None
        self._is_scored = False
        if not self.curve or self._is_due(steps, max(self.curve)):
            self._score()

    @property
    def policy(self) -> Any:
        """A copy of that of the last call, as it was then. None before the first."""
        return self._snapshot and self._snapshot.copy()

    def finish(self) -> None:
        """Scores the policy of the last call, if that was not a point already."""
        if self._snapshot is None:
            raise HapsError("the recorder has not been called: call it with steps and a policy")
        if not self._is_scored:
            self._score()

    def _is_due(self, steps: int, last_point: int) -> bool:
        return steps // self._every > last_point // self._every

    def _score(self) -> None:
        policy, keywords = self.policy, self.keywords
        result = self.curve[self.steps] = evaluate(
            policy, self.scenario, episodes=self.episodes, split="validation", **keywords
        )
        self._is_scored = True
        if not self._out:
            return
        with scalar_log(self._out) as log:
            log({"step": self.steps, **logged_means(result)})
        task = task_keywords(policy, self.scenario, taken_from(dict(keywords), Task))
        played = played_with(policy, task, keywords.get("estimator"))
        changes = changed_task(self.scenario, played, result)
        name = task_name(self.scenario, result, keywords.get("wrappers", ()), changes)
        first, *_ = steps = list(self.curve)
        even = [first, *(point for last, point in pairwise(steps) if self._is_due(point, last))]
        curve = {point: self.curve[point] for point in even}
        exported = curve_json(name, self._name, self._seed, curve, result)
        write_atomically(self._out / _JSON, json.dumps(exported).encode())
