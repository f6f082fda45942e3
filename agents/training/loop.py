"""A training run from start to end: checkpoints, logs, signals and resuming."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from haps_env.benchmark.scoring import score_method
from haps_env.compute.threads import one_thread
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.progress import progress_bar
from haps_env.randomness import episode_set

from .learners import trainer_class
from .metrics import DivergedError, Metrics
from .policy import policy_of
from .run_folder import CHECKPOINT, TENSORBOARD, VAE, Checkpoint, RunFolder, RunSpec
from .settings import BaseTraining
from .sources import training_sources
from .tensorboard_log import rewrite_log, scalar_log
from .trainer import BaseTrainer
from .unfamiliar import Ranges, sampled_ranges
from .validation import CURVE_EPISODES, logged_means

_VALIDATE_EVERY_ROUNDS = 5


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM, so that the round in hand can finish and be saved."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = [signal.signal(number, lambda sent, _: received.append(sent)) for number in numbers]
    try:
        yield received
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def train(spec: RunSpec, path: Path, show_progress: bool = True) -> None:
    """Trains on from the checkpoint in `path`, if any. The caller holds the folder and began it."""
    folder, settings = RunFolder(path), spec.training
    saved = folder.checkpoint()
    if saved and saved.steps >= settings.steps:
        return
    if settings.vae and not saved:
        vae_for(spec.config).save(path / VAE)
    vae = folder.vae() if settings.vae else None
    trainer_type = trainer_class(settings.algorithm)  # the thread limit reaches only a loaded torch
    with one_thread(), closing(trainer_type(spec.config, settings, vae)) as trainer:
        ranges = sampled_ranges(training_sources(spec.config, settings, vae), settings.track)
        storing_s = time.monotonic()
        trainer.store_episodes(show_progress)
        spent_s = time.monotonic() - storing_s + (saved.seconds if saved else 0)
        if saved:
            if saved.wrapping != trainer.wrapping:
                raise HapsError(
                    f"cannot resume {path}: its wrappers have been edited, and no longer change "
                    "the observations and actions as they did"
                )
            trainer.restore(saved.tensors, saved.rounds, saved.steps)
        validate = partial(_validation, spec, trainer, vae, ranges)
        history = saved.history if saved else [{"step": 0, **validate()}]
        rewrite_log(path / TENSORBOARD, history)
        saved_steps, start_s = trainer.steps, time.monotonic() - spent_s
        bar = progress_bar("Training", settings.steps, done=trainer.steps, show=show_progress)
        with _deferred_signals() as signals, bar as advance, scalar_log(path / TENSORBOARD) as log:
            while trainer.steps < settings.steps:
                before, every = trainer.steps, settings.checkpoint_every
                try:
                    metrics = trainer.train_round()
                    finished = trainer.steps >= settings.steps
                    is_due = finished or trainer.steps // every > before // every
                    in_turn = not spec.is_on_suite and trainer.rounds % _VALIDATE_EVERY_ROUNDS == 0
                    if finished or in_turn or (spec.is_on_suite and is_due):
                        metrics |= validate()
                except DivergedError as error:
                    raise _diverged(error, settings, before, saved_steps) from None
                history.append({"step": trainer.steps, **metrics})
                log(history[-1])
                advance(min(trainer.steps, settings.steps) - before)

                stopping = list(signals)
                if is_due or stopping:
                    progress = (trainer.rounds, trainer.steps, time.monotonic() - start_s, history)
                    checkpoint = Checkpoint(
                        spec, trainer.tensors(), *progress, trainer.wrapping, ranges
                    )
                    checkpoint.save(path / CHECKPOINT)
                    saved_steps = trainer.steps
                if stopping:
                    flags = f"--resume --out {path} {spec.part_flags()}".strip()
                    message = f"saved step {saved_steps}; continue with {flags}"
                    raise KeyboardInterrupt(stopping[0], message)


def _validation(spec: RunSpec, trainer: BaseTrainer, vae: Vae | None, ranges: Ranges) -> Metrics:
    """On the suite, a run plays the episodes of a `Recorder`, so that all curves compare."""
    if not spec.is_on_suite:
        return trainer.validate()
    present = Checkpoint(spec, trainer.tensors(), 0, 0, 0, [], trainer.wrapping, ranges)
    policy, episodes = policy_of(present, vae, spec.config), episode_set(0, "validation")
    return logged_means(score_method(spec.config, policy, CURVE_EPISODES, episodes))


def _diverged(
    error: DivergedError, settings: BaseTraining, step: int, saved_step: int
) -> HapsError:
    kept = f"the checkpoint of step {saved_step} is intact" if saved_step else "nothing was saved"
    rates = " or ".join(name for name, _ in settings if name.endswith("learning_rate"))
    return HapsError(f"training diverged after step {step} ({error}); {kept}; lower {rates}")
