"""Trains MADDPG on a scenario. The run's folder then holds all that evaluate.py needs."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from haps_env.config import Config
from haps_env.errors import HapsError

from ..experiments.training import claimed, train_all
from ..experiments.workers import open_workers
from ..maddpg.run_folder import SETTINGS, TENSORBOARD, RunFolder, RunSpec
from ..maddpg.settings import Training
from ..maddpg.trained import find_runs
from .common import Given, Parser, run_command

_GIVEN_TO_RESUME = {"out", "resume", "workers", "scheduler", "threads", "channel", "wrappers"}


def _parser() -> Parser:
    parser = Parser(__doc__)
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: runs/SCENARIO)")
    add("--resume", action="store_true", help="continue the run in --out from its checkpoint")
    add("--seeds", nargs="+", metavar="N", help="train one run for each seed, in DIR/seed_N")
    parser.add_worker_flags("1")
    parser.add_settings(
        "training (with traffic, as on xr, the defaults are in docs/training.md)", Training
    )
    parser.add_settings("environment (the defaults are those of the scenario paper)", Config)
    return parser


def _spec(given: Given, path: Path, seed: dict[str, Any]) -> RunSpec:
    """The settings given, on top of those of the run that is resumed."""
    folder = RunFolder(path)
    saved = folder.spec() if given.get("resume") and folder.started else None
    wrappers = given.wrappers()
    if saved:
        folder.check_parts(given.get("channel"), wrappers)
    if saved and given.get("scenario", saved.scenario) == saved.scenario:
        scenario, config = saved.scenario, given.on_top_of(saved.config)
    else:
        scenario, config = given.environment()
    with given.blaming_file():
        changes = given.among(Training.model_fields) | {"wrappers": wrappers} | seed
        training = (
            saved.training.replace(**changes) if saved else Training.for_config(config, **changes)
        )
    _warn_of_idle_flags(given, config, training)
    return RunSpec(scenario, config, training)


def _warn_of_idle_flags(given: Given, config: Config, training: Training) -> None:
    if "episode_slots" in given and training.episode_slots > config.max_cycles:
        warnings.warn(
            f"episodes end at max_cycles = {config.max_cycles}, before episode_slots = "
            f"{training.episode_slots}; raise --max-cycles too",
            stacklevel=1,
        )
    if "polyak" in given and not training.discount:
        warnings.warn("polyak has no effect while discount is 0", stacklevel=1)


def _runs(given: Given) -> dict[Path, RunSpec]:
    out = given.get("out") or Path("runs", str(given.get("scenario", "paper")))
    if "seeds" in given:
        if "seed" in given.flags:
            raise HapsError("give --seed or --seeds, not both")
        seeds = [Training(seed=seed).seed for seed in given["seeds"]]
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
        from ..maddpg.trainer import resolve_device

        resolve_device(devices.pop())
    with (
        open_workers(given.get("workers"), given.get("scheduler")) as workers,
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
    training = checkpoint.spec.training
    if training.updates_after(checkpoint.steps) <= training.warmup_updates:
        warnings.warn(
            f"the actor in {path} is untrained, because the run ended within the critic's "
            f"{training.warmup_updates} warm-up updates; raise --steps, or lower --warmup-updates",
            stacklevel=1,
        )


def main(argv: Sequence[str] | None = None) -> None:
    """Runs the command on the words `argv`, and exits with its status."""
    run_command(lambda: _train(argv))


if __name__ == "__main__":
    main()
