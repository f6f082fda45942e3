"""What evaluation needs of a run, whether it is in a folder or shipped with the package."""

from pathlib import Path
from typing import NamedTuple

from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.vae.domain import Domain
from haps_env.vae.estimator import Vae
from haps_env.vae.store import vae_for

from .run_folder import ADJUSTABLE, CHECKPOINT, SETTINGS, Checkpoint, RunFolder

SHIPPED = Path(__file__).parent.parent / "pretrained"


class Trained(NamedTuple):
    checkpoint: Checkpoint  # the actor alone; from a folder, with its logged metrics
    vae: Vae | None

    @classmethod
    def load(cls, path: Path) -> "Trained":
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
    def shipped(cls, scenario: str) -> "Trained":
        checkpoint = Checkpoint.load(SHIPPED / f"{scenario}.safetensors")
        return cls(checkpoint, vae_for(checkpoint.spec.config))

    def vae_on(self, config: Config) -> Vae | None:
        """The run's own VAE wherever it covers `config`."""
        if self.vae is None or self.vae.domain == Domain.around(config):
            return self.vae
        return self.vae if config == self.checkpoint.spec.config else vae_for(config)

    def check_runs_on(self, config: Config) -> None:
        _, own, training = self.checkpoint.spec
        if training.actions == "power" and own.has_traffic != config.has_traffic:
            raise HapsError(
                f"this policy schedules at traffic_mbps = {own.traffic_mbps}, and cannot run at "
                f"{config.traffic_mbps}; train another, or leave it out with --methods"
            )
        sizes = [(it.num_users, it.array_shape) for it in (own, config)]
        if training.networks == "dense" and sizes[0] != sizes[1]:
            raise HapsError(
                f"dense networks run only at the size that they were trained on: "
                f"num_users = {own.num_users} and an array of {own.array_shape}"
            )


def find_runs(path: Path) -> list[Path]:
    """`path` itself, or the runs that `train.py --seeds` put in it."""
    inside = sorted(path.glob("seed_*"), key=lambda it: (len(it.name), it.name))
    return inside if inside and not RunFolder(path).started else [path]


def method_names(runs: list[Trained]) -> dict[str, list[Trained]]:
    """Runs by method name. Those that differ only in their seed are one method."""
    groups: dict[str, list[Trained]] = {}
    for run in runs:
        flat = run.checkpoint.spec.flat()
        same = {name: it for name, it in flat.items() if name not in ("seed", *ADJUSTABLE[1:])}
        groups.setdefault(repr(same), []).append(run)
    tasks = {group[0].checkpoint.spec.training.neighbors for group in groups.values()}
    kinds = {group[0].checkpoint.spec.training.actions for group in groups.values()}
    named: dict[str, list[Trained]] = {}
    for group in groups.values():
        training = group[0].checkpoint.spec.training
        name = "maddpg" + "-no-vae" * (not training.vae)
        name += "-no-uncertainty" * (not training.uncertainty) + "-tracked" * training.track
        if len(tasks) > 1 and training.neighbors is not None:
            name += f"-n{training.neighbors}"
        name += "-power" * (len(kinds) > 1 and training.actions == "power")
        named[f"{name}-{len(named) + 1}" if name in named else name] = group
    return named
