"""One evaluation or sweep, from its methods to its folder of results."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from haps_env.benchmark import marl_eval_json
from haps_env.config import Config
from haps_env.storage import write_atomically
from haps_env.vae.store import vae_for

from ..baselines.methods import needs_vae
from ..maddpg.trained import Trained
from . import figures, scoring, tables, video
from .learning_curves import curve_rows
from .report import write_report
from .scoring import Entry, Request, Scores
from .workers import Workers


def _plotted(rows: Sequence[tables.Row]) -> tuple[str, ...]:
    if all("late_share" in row for row in rows):
        return "reward", "late_share", "power_w"
    return "energy_efficiency_mbit_j", "outage", "reward"


@dataclass(frozen=True)
class Evaluation:
    scenario: str
    config: Config
    methods: Sequence[str]
    trained: dict[str, list[Trained]]  # by method name, one for each training seed
    episodes: int
    seed: int
    sdr_episodes: int
    baseline: str = tables.FLOOR
    policy: str | None = None  # module:name, and the task that it sees
    policy_vae: bool = True
    policy_neighbors: int | None = None
    policy_track: bool = False
    policy_actions: str = "beams"

    def entries(self, config: Config) -> list[Entry]:
        vae = None
        if any(map(needs_vae, self.methods)) or (self.policy and self.policy_vae):
            own = (run.vae_on(config) for runs in self.trained.values() for run in runs if run.vae)
            vae = next(own, None) or vae_for(config)
        entries = []
        for name in self.methods:
            if name == self.policy:
                seen = vae if self.policy_vae else None
                task: dict[str, Any] = {"track": self.policy_track, "actions": self.policy_actions}
                entries.append(scoring.policy_entry(name, seen, self.policy_neighbors, **task))
            elif name in self.trained:
                entries += [scoring.trained_entry(name, run, config) for run in self.trained[name]]
            else:
                entries.append(scoring.baseline_entry(name, vae, self.sdr_episodes))
        return entries

    def score(self, configs: Sequence[Config], workers: Workers) -> list[Scores]:
        requests = [Request(it, self.entries(it), self.episodes, self.seed) for it in configs]
        return scoring.score_all(requests, workers)

    def rows(self, scores: Scores, config: Config) -> list[tables.Row]:
        return tables.result_rows(scores, config, self.episodes, self.baseline)

    def settings(self) -> dict[str, dict[str, Any]]:
        protocol: dict[str, Any] = {"episodes": self.episodes, "seed": self.seed}
        if self.policy:
            protocol |= {
                "policy's vae": self.policy_vae,
                "policy's neighbors": self.policy_neighbors,
                "policy's track": self.policy_track,
                "policy's actions": self.policy_actions,
            }
        sections = {"Settings": {"scenario": self.scenario, **protocol, **self.config.model_dump()}}
        for name in self.trained.keys() & self.methods:
            for number, run in enumerate(self.trained[name], 1):
                spec, here = run.checkpoint.spec, self.config.model_dump()
                own = {key: it for key, it in spec.config.model_dump().items() if it != here[key]}
                done = {"steps done": run.checkpoint.steps}
                sections[f"Training of {name}, run {number}"] = {
                    **dict(spec.training),
                    **done,
                    **own,
                }
        return sections


def run_single(evaluation: Evaluation, workers: Workers, out: Path) -> list[str]:
    """Writes the results, and returns a message for each method that failed."""
    (scores,) = evaluation.score([evaluation.config], workers)
    rows = evaluation.rows(scores, evaluation.config)
    failures = [f"{name}: {error}" for name, error in scores.errors.items()]
    if rows:
        steps = {name: runs[0].checkpoint.steps for name, runs in evaluation.trained.items()}
        exported = marl_eval_json(evaluation.scenario, scores.results, steps)
        write_atomically(out / "marl_eval.json", json.dumps(exported).encode())
        plot = figures.bars(out / "results", tables.best_first(rows), _plotted(rows))
        _publish(evaluation, out, rows, plot, failures, None, _training_figures(evaluation, out))
    return failures


def _training_figures(evaluation: Evaluation, out: Path) -> dict[str, Path]:
    """By caption: how the scored runs learned, and the first one's beams."""
    scored = {name: runs for name, runs in evaluation.trained.items() if name in evaluation.methods}
    rows = curve_rows({name: [run.checkpoint for run in runs] for name, runs in scored.items()})
    if not rows:  # a shipped policy has no log
        return {}
    name, config = rows[0]["method"], evaluation.config
    policy = scoring.trained_entry(name, scored[name][0], config).build(config)
    curve = figures.curves(out / "learning", rows, "step", "Training steps", ["reward"])
    beams = video.still(out / "beams.png", config, policy, evaluation.seed)
    return {
        "The reward on validation episodes, during training.": curve,
        f"The beams of {name} on the ground, in the first held-out episode.": beams,
    }


def run_sweep(
    evaluation: Evaluation, name: str, configs: Sequence[Config], workers: Workers, out: Path
) -> list[str]:
    rows, failures = [], []
    for config, scores in zip(configs, evaluation.score(configs, workers), strict=True):
        value = getattr(config, name)
        rows += [
            {name: "none" if value is None else value, **row}
            for row in evaluation.rows(scores, config)
        ]
        failures += [f"{it} at {name} = {value}: {error}" for it, error in scores.errors.items()]
    if rows:
        plot = figures.curves(out / "sweep", rows, name, name, _plotted(rows))
        _publish(evaluation, out, rows, plot, failures, name, {})
    return failures


def _publish(
    evaluation: Evaluation,
    out: Path,
    rows: list[tables.Row],
    plot: Path,
    failures: list[str],
    swept: str | None,
    opening: dict[str, Path],
) -> None:
    source = Path(evaluation.config.trace).name if evaluation.config.trace else evaluation.scenario
    title = f"{source}: {evaluation.episodes} held-out episodes"
    table = tables.summary_table(title, rows if swept else tables.best_first(rows), swept)
    tables.write_csv(out / "results.csv", rows)
    noted = table._replace(notes=[*table.notes, *(f"Failed: {it}" for it in failures)])
    caption = "Means, with 95% bootstrap intervals over episodes."
    write_report(
        out, "haps-env evaluation", [noted], {caption: plot}, evaluation.settings(), opening
    )
    tables.print_table(table)  # last, so that no console can cost a file
    print(f"Wrote results.csv, {plot.name} and report.html in {out}")
