"""Writes marl_eval.json, under names by which several such files can be merged."""

import json
from pathlib import Path

from haps_env.benchmark import marl_eval_json
from haps_env.benchmark.result import MARK
from haps_env.simulation.configure import make_config
from haps_env.support.parts import part_name
from haps_env.support.storage import write_atomically

from ..scoring.comparison import Comparison, Findings


def write_marl_eval(comparison: Comparison, findings: Findings, out: Path) -> Path:
    """For a comparison with no sweep. Returns the file."""
    runs = {name: method.runs for name, method in comparison.methods.items() if method.runs}
    steps = {name: runs[name][0].checkpoint.steps for name in runs}
    seeds = {name: [run.checkpoint.spec.training.seed for run in runs[name]] for name in runs}
    task, path = _task_name(comparison, findings), out / "marl_eval.json"
    exported = marl_eval_json(task, findings.scores[0].results, steps, seeds)
    write_atomically(path, json.dumps(exported).encode())
    return path


def _task_name(comparison: Comparison, findings: Findings) -> str:
    """The scenario, with all that was changed, as in "small(num_users=2)"."""
    usual = make_config(comparison.scenario).model_dump(mode="json")
    given = comparison.config.model_dump(mode="json")
    changes = {name: value for name, value in given.items() if value != usual[name]}
    if "trace" in changes:
        changes["trace"] = Path(changes["trace"]).name
    marks = findings.first_results()[0].per_episode.get(MARK)
    if marks is not None:  # two traces or two channels may have one name
        changes[MARK] = f"{marks[0]:.3f}"
    if comparison.wrappers:
        changes["wrappers"] = "+".join(map(part_name, comparison.wrappers))
    if comparison.seed:
        changes["seed"] = comparison.seed
    listed = ", ".join(f"{name}={value}" for name, value in changes.items())
    return f"{comparison.scenario}({listed})" if changes else comparison.scenario
