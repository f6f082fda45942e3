"""What evaluation needs of a run, whether it is in a folder or shipped with the package."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from haps_env.config import Config
from haps_env.errors import HapsError, unknown_name
from haps_env.estimation.vae.domain import Domain
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.parts.names import part_name
from haps_env.scenarios import SCENARIOS
from haps_env.tasks.compact import check_platforms

from .run_folder import ADJUSTABLE, CHECKPOINT, SETTINGS, Checkpoint, RunFolder
from .settings import BaseTraining
from .sources import on_varied_channel, training_sources
from .unfamiliar import Ranges, sampled_ranges
from .wrapping import on_trial, wrapper_flags

SHIPPED = Path(__file__).parent.parent / "pretrained"
ROBUST_SCENARIOS = ("hotspot", "xr")  # these also have a policy that was trained on varied channels
ROBUST = "-robust"
# And these have one from a long PPO run.
PPO_SCENARIOS = ("suite-busy", "suite-peak", "suite-fading", "suite-fleet", "suite-mixed")
PPO = "-ppo"
SHIPPED_NAMES = (
    *SCENARIOS,
    *(scenario + ROBUST for scenario in ROBUST_SCENARIOS),
    *(scenario + PPO for scenario in PPO_SCENARIOS),
)
_sampled: dict[str, Ranges] = {}  # by their settings, for checkpoints that store no ranges


def is_shipped_name(name: str) -> bool:
    """Whether `name` is a scenario's, with or without "-robust" or "-ppo"."""
    return name.removesuffix(ROBUST) in SCENARIOS or name.removesuffix(PPO) in SCENARIOS


def shipped_path(name: str) -> Path:
    """The file of the shipped policy with this name, one of `SHIPPED_NAMES`."""
    if not is_shipped_name(name):
        raise unknown_name("shipped policy", name, SHIPPED_NAMES)
    if name not in SHIPPED_NAMES and name.endswith(PPO):
        raise HapsError(
            f"ppo needs the folder of a run trained with --algorithm ppo: it is shipped for "
            f"{', '.join(PPO_SCENARIOS)} only"
        )
    if name not in SHIPPED_NAMES:
        raise HapsError(
            f"maddpg-robust is shipped for {' and '.join(ROBUST_SCENARIOS)} only; "
            "train one with --channel varied"
        )
    return SHIPPED / f"{name}.safetensors"


class Trained(NamedTuple):
    """A trained actor with its settings, and the VAE that it observed through."""

    checkpoint: Checkpoint  # the actor alone; from a folder, with its logged metrics
    vae: Vae | None

    @classmethod
    def load(cls, path: Path) -> "Trained":
        """From a run's folder."""
        folder = RunFolder(path)
        if not folder.started:
            cause = f"has no {SETTINGS}" if path.exists() else "does not exist"
            raise HapsError(f"{path} is not a run folder: it {cause}")
        folder.spec()  # a newer format is named before anything else is read
        checkpoint = folder.checkpoint()
        if checkpoint is None:
            raise HapsError(f"{path} has no {CHECKPOINT} yet; continue it with train.py --resume")
        actor = checkpoint.actor_only()._replace(history=checkpoint.history)
        return cls(actor, folder.vae() if checkpoint.spec.training.vae else None)

    @classmethod
    def shipped(cls, name: str) -> "Trained":
        """The shipped policy with one of the `SHIPPED_NAMES`."""
        checkpoint = Checkpoint.load(shipped_path(name))
        return cls(checkpoint, vae_for(checkpoint.spec.config))

    @property
    def needed_wrappers(self) -> Sequence[str]:
        """The names of the run's wrappers that change observations or actions, innermost first."""
        return self.checkpoint.wrapping.needed

    def check_wrappers(self, wrappers: Sequence[Any]) -> None:
        """Refuses `wrappers` unless they hold the `needed_wrappers`, in order.

        A run that needs none is scored outside all wrappers, and meets only their rewards. One
        that needs some is scored inside all, so the others may change only rewards.
        """
        needed = list(self.needed_wrappers)
        if [name for name in map(part_name, wrappers) if name in needed] != needed:
            raise HapsError(
                "the policy was trained inside wrappers that change its observations or actions, "
                f"and code is never imported from a stored name: give {wrapper_flags(needed)}, or "
                "in Python the classes as wrappers=[...]"
            )
        if needed:
            self.refuse_other_tasks(wrappers)

    def refuse_other_tasks(self, wrappers: Sequence[Any]) -> None:
        """Refuses any of `wrappers` that changes observations or actions, and is not the run's."""
        _, config, training = self.checkpoint.spec
        if all(part_name(wrapper) in self.needed_wrappers for wrapper in wrappers):
            return
        # The run's own trace or functions may not be at hand, and nothing is played.
        tried = on_trial(on_varied_channel(config).replace(traffic=None), training.task, wrappers)
        tried.env.close()
        for name in tried.wrapping.needed:
            if name not in self.needed_wrappers:
                raise HapsError(
                    f"{name} changes observations or actions, and the policy was not trained with "
                    "it: train with that wrapper, or to test the mismatch on purpose, score a "
                    "function of your own that calls the policy"
                )

    def input_ranges(self) -> Ranges | None:
        """What training gave of each input that the actor sees.

        None only for a run that stored no ranges, and whose own channel cannot be played.
        """
        spec, ranges = self.checkpoint.spec, self.checkpoint.input_ranges
        if ranges is None:
            key = repr((spec.config, spec.training.task, self.vae and self.vae.fingerprint))
            if key not in _sampled:
                sources = training_sources(spec.config, spec.training, self.vae)
                try:
                    _sampled[key] = sampled_ranges(sources, spec.training.track)
                except HapsError:
                    return None
            ranges = _sampled[key]
        return {
            name: ranges[name] for name in ranges if spec.training.uncertainty or name != "error"
        }

    def actor(self) -> Checkpoint:
        """All that acting needs, with the `input_ranges`, since they take this run's own VAE."""
        return self.checkpoint.actor_only()._replace(input_ranges=self.input_ranges())

    def vae_on(self, config: Config) -> Vae | None:
        """The run's own VAE wherever it covers `config`."""
        if self.vae is None or self.vae.domain == Domain.around(config):
            return self.vae
        return self.vae if config == self.checkpoint.spec.config else vae_for(config)

    def check_runs_on(self, config: Config) -> None:
        """Refuses settings whose observations or actions the actor cannot take."""
        _, own, training = self.checkpoint.spec
        # These networks take the observation whole, with the queue's and the link's entries.
        takes_all = training.actions != "beams" or self.checkpoint.wrapping.changes_a_space
        if takes_all and own.link != config.link:
            raise HapsError(
                f"this policy observes link = {own.link!r}, and cannot run with {config.link!r}; "
                "train another, or leave it out with --methods"
            )
        if training.actions != "beams" and own.precoder != config.precoder:
            raise HapsError(
                f"this policy chooses powers for precoder = {own.precoder!r}, and cannot run with "
                f"{config.precoder!r}; train another, or leave it out with --methods"
            )
        if takes_all and own.has_traffic != config.has_traffic:
            raise HapsError(
                f"this policy schedules at traffic_mbps = {own.traffic_mbps}, and cannot run at "
                f"{config.traffic_mbps}; train another, or leave it out with --methods"
            )
        if takes_all and own.has_fleet != config.has_fleet:
            raise HapsError(
                f"this policy observes num_platforms = {own.num_platforms}, and cannot run with "
                f"{config.num_platforms}; train another, or leave it out with --methods"
            )
        if training.neighbors is not None:
            check_platforms(config, training.actions)
        training.check_runs_on(own, config)


def find_runs(path: Path) -> list[Path]:
    """`path` itself, or the runs that `train.py --seeds` put in it."""
    inside = sorted(path.glob("seed_*"), key=lambda run: (len(run.name), run.name))
    return inside if inside and not RunFolder(path).started else [path]


def _method_name(training: BaseTraining) -> str:
    marks = {
        "no-vae": not training.vae,
        "no-uncertainty": not training.uncertainty,
        "tracked": training.track,
        **training.name_marks(),
        "robust": training.varied_channels,
    }
    return "-".join([training.algorithm, *(mark for mark, applies in marks.items() if applies)])


def method_names(runs: list[Trained]) -> dict[str, list[Trained]]:
    """Runs by method name. Those that differ only in their seed are one method."""
    groups: dict[str, list[Trained]] = {}
    for run in runs:
        flat = run.checkpoint.spec.flat()
        same = {name: flat[name] for name in flat if name not in ("seed", *ADJUSTABLE[1:])}
        groups.setdefault(repr((same, run.checkpoint.steps)), []).append(run)
    trainings = [group[0].checkpoint.spec.training for group in groups.values()]
    named: dict[str, list[Trained]] = {}
    for group, training in zip(groups.values(), trainings, strict=True):
        name = _method_name(training)
        rivals = [
            other
            for other in trainings
            if other.algorithm == training.algorithm
            and other.varied_channels == training.varied_channels
        ]
        tasks, kinds = {other.neighbors for other in rivals}, {other.actions for other in rivals}
        if len(tasks) > 1 and training.neighbors is not None:
            name += f"-n{training.neighbors}"
        if len(kinds) > 1 and training.actions == "power":
            name += "-power"
        named[f"{name}-{len(named) + 1}" if name in named else name] = group
    return named
