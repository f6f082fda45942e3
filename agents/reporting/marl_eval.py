"""Writes marl_eval.json, under names by which several such files can be merged."""

import json
from pathlib import Path
from typing import Any

from haps_env.benchmark import marl_eval_json
from haps_env.benchmark.export import task_name
from haps_env.benchmark.suite import changed_task
from haps_env.files.storage import write_atomically

from ..scoring.comparison import Comparison, Findings


def write_marl_eval(comparison: Comparison, findings: Findings, out: Path) -> Path:
    """For a comparison with no sweep. Returns the file.

    The task's name lists what any method changes of the suite's task. A baseline that would change
    it is left out, unless there is nothing else.
    """
    scenario, methods, results = comparison.scenario, comparison.methods, findings.scores[0].results
    changes = {
        name: changed_task(scenario, methods[name].played_with(comparison.config), seeds[0])
        for name, seeds in results.items()
    }
    kept = [name for name in results if not (methods[name].known_as and changes[name])]
    results = {name: results[name] for name in kept or results}
    changed: dict[str, Any] = {}
    for name in results:
        changed |= changes[name]
    runs = {name: methods[name].runs for name in results if methods[name].runs}
    steps = {name: runs[name][0].checkpoint.steps for name in runs}
    seeds = {name: [run.checkpoint.spec.training.seed for run in runs[name]] for name in runs}
    task = task_name(scenario, findings.first_results()[0], comparison.wrappers, changed)
    path = out / "marl_eval.json"
    write_atomically(path, json.dumps(marl_eval_json(task, results, steps, seeds)).encode())
    return path
