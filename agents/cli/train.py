"""Trains a learner on a scenario. The run's folder then holds all that evaluate.py needs."""

import copy
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from haps_env.channels import varied_channel
from haps_env.config import FUNCTIONS, Config
from haps_env.errors import HapsError

from ..training.jobs import claimed, train_all
from ..training.learners import DEFAULT_ALGORITHM, LEARNERS, algorithms_by_setting, settings_class
from ..training.run_folder import SETTINGS, TENSORBOARD, RunFolder, RunSpec
from ..training.settings import BaseTraining
from ..training.trained import find_runs
from ..workers.local import open_workers
from .common import Given, Parser, check_playable, run_command

_GIVEN_TO_RESUME = {"out", "resume", "workers", "scheduler", "threads", *FUNCTIONS, "wrappers"}


def _parser() -> Parser:
    parser = Parser(__doc__)
    add = parser.add_argument
    learners = f"{' or '.join(LEARNERS)} (default: {DEFAULT_ALGORITHM})"
    add("--algorithm", metavar="NAME", help=f"the learner: {learners}")
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: runs/SCENARIO)")
    add("--resume", action="store_true", help="continue the run in --out from its checkpoint")
    add("--seeds", nargs="+", metavar="N", help="train one run for each seed, in DIR/seed_N")
    parser.add_worker_flags("1")
    parser.add_settings(
        "training (traffic and ppo change some defaults: see a run's settings.json)", BaseTraining
    )
    for algorithm in LEARNERS:
        parser.add_settings(f"--algorithm {algorithm}", settings_class(algorithm))
    parser.add_settings("environment (the defaults are those of the scenario paper)", Config)
    return parser


def _spec(given: Given, path: Path, seed: dict[str, Any]) -> RunSpec:
    """The settings given, on top of those of the run that is resumed."""
    folder = RunFolder(path)
    saved = folder.spec() if given.get("resume") and folder.started else None
    wrappers = given.wrappers()
    if not (saved and saved.training.varied_channels):
        given = _with_varied_channel(given)
    if saved:
        folder.check_parts(saved.config.functions | given.among(FUNCTIONS), wrappers)
    if saved and given.get("scenario", saved.scenario) == saved.scenario:
        # The flags that began the run may be given again, and must not correct its model.
        config = given.on_top_of(saved.config, uncorrected=saved.config.uncorrected)
        scenario = saved.scenario
    else:
        scenario, config = given.environment()
    with given.blaming_file():
        check_playable(config)
        algorithm = given.get("algorithm", saved.training.algorithm if saved else DEFAULT_ALGORITHM)
        changes = _training_changes(given, algorithm)
        changes |= {"wrappers": wrappers, **seed}
        if saved and algorithm == saved.training.algorithm:
            training = saved.training.replace(**changes)
        else:
            training = RunSpec.with_defaults(scenario, config, **changes).training
    _warn_of_idle_flags(given, config, training)
    return RunSpec(scenario, config, training)


def _with_varied_channel(given: Given) -> Given:
    """With the setting that the flag --varied-channels stands for."""
    if "varied_channels" not in given.flags or not given["varied_channels"]:
        return given
    if given.get("trace") or given.get("channel") not in (None, varied_channel):
        raise HapsError("--varied-channels is --channel varied: give no other channel or trace")
    changed = copy.copy(given)
    changed.update(varied_channels=False, channel=varied_channel)
    return changed


def _training_changes(given: Given, algorithm: str) -> dict[str, Any]:
    own = settings_class(algorithm).model_fields
    for name, takers in algorithms_by_setting().items():
        if name in given and name not in own:
            raise HapsError(f"{name} is a setting of --algorithm {takers[0]}, not of {algorithm}")
    return given.among(own)


def _warn_of_idle_flags(given: Given, config: Config, training: BaseTraining) -> None:
    if "episode_slots" in given and training.episode_slots > config.max_cycles:
        warnings.warn(
            f"episodes end at max_cycles = {config.max_cycles}, before episode_slots = "
            f"{training.episode_slots}; raise --max-cycles too",
            stacklevel=1,
        )
    for name, reason in training.idle_settings().items():
        if name in given:
            warnings.warn(f"{name} has no effect while {reason}", stacklevel=1)


def _runs(given: Given) -> dict[Path, RunSpec]:
    out = given.get("out") or Path("runs", str(given.get("scenario", "paper")))
    if "seeds" in given:
        if "seed" in given.flags:
            raise HapsError("give --seed or --seeds, not both")
        seeds = [
            BaseTraining(algorithm=DEFAULT_ALGORITHM, seed=seed).seed for seed in given["seeds"]
        ]
        if len(set(seeds)) < len(seeds):
            raise HapsError("--seeds has a seed twice")
        if RunFolder(out).started:
            raise HapsError(f"{out} holds a single run; choose another --out for --seeds")
        paths = {out / f"seed_{seed}": {"seed": seed} for seed in seeds}
    else:
        paths = {path: {} for path in (find_runs(out) if given.get("resume") else [out])}
    describes_a_run = given.keys() - _GIVEN_TO_RESUME
    if given.get("resume") and not describes_a_run:
        for path in paths:
            if not RunFolder(path).started:
                raise HapsError(f"nothing to resume in {path}: it has no {SETTINGS}")
    return {path: _spec(given, path, seed) for path, seed in paths.items()}


def _train(argv: Sequence[str] | None) -> None:
    given = _parser().values(argv)
    runs = _runs(given)
    devices = {spec.training.device for spec in runs.values()} - {"cpu"}
    if devices and "scheduler" not in given:
        from ..training.trainer import resolve_device

        resolve_device(devices.pop())
    with (
        open_workers(given.get("workers"), given.get("scheduler"), may_import=True) as workers,
        claimed(runs, given.get("resume", False)),
    ):
        try:
            train_all(runs, workers)
        finally:
            workers.close()  # they save before the folders are let go
    for path in runs:
        _summarise(path)


def _summarise(path: Path) -> None:
    checkpoint = RunFolder(path).checkpoint()
    assert checkpoint is not None
    metric = "wrapped_reward" if checkpoint.spec.training.wrappers else "reward"
    key = f"validation/{metric}"
    rewards = [row[key] for row in checkpoint.history if key in row]
    print(
        f"{path}: {checkpoint.steps} steps in {checkpoint.seconds:.0f} s; validation {metric} "
        f"{rewards[0]:.3f} at the start and {rewards[-1]:.3f} at the end\n"
        f"  curves: tensorboard --host 127.0.0.1 --logdir {path / TENSORBOARD}"
    )
    reason = checkpoint.spec.training.why_untrained(checkpoint.steps)
    if reason:
        warnings.warn(f"the actor in {path} is untrained, because {reason}", stacklevel=1)


def main(argv: Sequence[str] | None = None) -> None:
    """Runs the command on the words `argv`, and exits with its status."""
    run_command(lambda: _train(argv))


if __name__ == "__main__":
    main()
