"""Writes marl_eval.json, under names by which several such files can be merged."""

import json
from pathlib import Path

from haps_env.benchmark import marl_eval_json
from haps_env.benchmark.export import task_name
from haps_env.files.storage import write_atomically

from ..scoring.comparison import Comparison, Findings


def write_marl_eval(comparison: Comparison, findings: Findings, out: Path) -> Path:
    """For a comparison with no sweep. Returns the file."""
    runs = {name: method.runs for name, method in comparison.methods.items() if method.runs}
    steps = {name: runs[name][0].checkpoint.steps for name in runs}
    seeds = {name: [run.checkpoint.spec.training.seed for run in runs[name]] for name in runs}
    task = task_name(comparison.scenario, findings.first_results()[0], comparison.wrappers)
    path = out / "marl_eval.json"
    exported = marl_eval_json(task, findings.scores[0].results, steps, seeds)
    write_atomically(path, json.dumps(exported).encode())
    return path
