"""Runs' logged validation rewards, as rows to plot."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from haps_env.benchmark.intervals import over_seeds

from ..scoring import tables
from ..training.run_folder import Checkpoint
from ..training.validation import LOGGED_REWARD


def curve_rows(runs: Mapping[str, Sequence[Checkpoint]]) -> list[tables.Row]:
    """Each method's mean over its training seeds, at the steps that all of them logged."""
    rows = []
    for name, seeds in runs.items():
        by_step: dict[float, list[float]] = defaultdict(list)
        for logged in (row for seed in seeds for row in seed.history if LOGGED_REWARD in row):
            by_step[logged["step"]].append(logged[LOGGED_REWARD])
        for step, rewards in by_step.items():
            if len(rewards) == len(seeds):
                reward = tables.columns("reward", over_seeds(rewards))
                rows.append({"step": step, "method": name, **reward, "seeds": len(seeds)})
    return rows
