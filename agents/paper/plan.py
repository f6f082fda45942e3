"""What `evaluate.py --paper` trains and measures."""

from typing import Any, NamedTuple

from haps_env.config import Config
from haps_env.errors import HapsError

from ..maddpg.settings import Training
from ..training.run_folder import RunSpec

SEEDS = (0, 1, 2)
VARIANTS: dict[str, dict[str, Any]] = {
    "maddpg": {},
    "maddpg-no-vae": {"vae": False},
    "maddpg-no-vae-no-uncertainty": {"vae": False, "uncertainty": False},
}
CURVES = (
    "maddpg",
    "maddpg-no-vae",
    "perfect-wmmse",
    "vae-wmmse",
    "vae-mrt",
    "feedback-wmmse",
    "feedback-mrt",
    "sdr",
)


class Plan(NamedTuple):
    """The settings of the runs, the numbers of trials, and the values of each sweep."""

    scenario: str
    config: Config
    training: Training
    episodes: int = 500
    sdr_episodes: int = 3
    seed: int = 0
    coverage_draws: int = 20_000
    users: tuple[int, ...] = (10, 20, 40, 60, 80, 100)
    delays_ms: tuple[float, ...] = (0, 2, 5, 10, 20)
    speeds_mps: tuple[float, ...] = (1, 5, 10, 20, 30)
    los_dimensions: tuple[int, ...] = (2, 3, 6, 12, 16, 32, 256)
    outage_targets: tuple[float, ...] = (0.01, 0.02, 0.05, 0.1, 0.2)

    @property
    def neighbors(self) -> int:
        """Of the actor that also nulls: all other users, up to those of the paper's 20."""
        return min(self.config.num_users, 20) - 1

    @property
    def nulling_names(self) -> tuple[str, str]:
        """That actor's, after its training and before."""
        return f"maddpg-n{self.neighbors}", f"untrained-n{self.neighbors}"

    @property
    def chance_episodes(self) -> int:
        """The trials at each outage target, since `vae-chance` is slow."""
        return max(self.episodes // 5, 2)

    def variants(self) -> dict[str, dict[str, Any]]:
        """The changes to the learner's settings, by the method's name."""
        return VARIANTS | {self.nulling_names[0]: {"neighbors": self.neighbors}}

    def runs(self) -> dict[str, RunSpec]:
        """By folder name."""
        return {
            f"{name}/seed_{seed}": RunSpec(
                self.scenario, self.config, self.training.replace(seed=seed, **changes)
            )
            for name, changes in self.variants().items()
            for seed in SEEDS
        }

    def trial(self, **changes: Any) -> Config:
        """A trial is one slot of a fresh drop of the users: no method here has a memory."""
        return self.config.replace(max_cycles=1, **changes)

    def sweeps(self) -> dict[str, dict[float, Config]]:
        """The settings at each point of each sweep."""
        trial = self.trial
        sweeps: dict[str, dict[float, Config]] = {
            "num_users": {users: trial(num_users=users) for users in self.users},
            "feedback_delay_ms": {
                delay: trial(feedback_delay_ms=delay) for delay in self.delays_ms
            },
            "speed_mps": {
                speed: trial(min_speed_mps=speed, max_speed_mps=speed) for speed in self.speeds_mps
            },
            "los_dimension": {size: trial(los_dimension=size) for size in self.los_dimensions},
            "outage_target": {it: trial(outage_target=it) for it in self.outage_targets},
        }
        if self.config.codebook_oversampling:  # the dimension belongs to the paper's quantiser
            del sweeps["los_dimension"]
        return sweeps

    def flat(self) -> dict[str, Any]:
        """Every setting in one dict, as in `plan.json`."""
        sizes = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in zip(self._fields[3:], self[3:], strict=True)
        }
        return {**RunSpec(*self[:3]).flat(), **sizes}


def make_plan(scenario: str, config: Config, quick: bool, **sizes: Any) -> Plan:
    """The paper's plan under `config`, or with `quick` a small one. `sizes` are its fields."""
    if config.trace:
        raise HapsError("--paper varies the users and their speed, which a trace fixes")
    if config.has_traffic:
        raise HapsError("--paper scores single slots of a full buffer: traffic_mbps must be none")
    if not quick:
        return Plan(scenario, config, Training(), **sizes)
    small = config.replace(
        num_users=4, array_rows=4, array_cols=4, antenna_gain_db=max(config.antenna_gain_db, 20)
    )
    training = Training(steps=960, warmup_updates=40)
    plan = Plan(scenario, small, training, 20, 1, 0, 2000, (2, 4, 6), (0, 5), (1, 20), (3, 12))
    return plan._replace(outage_targets=(0.05, 0.2), **sizes)
