"""The baselines by name: each is a source of channel estimates, and a design on top of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark import Result, protocol
from haps_env.benchmark.method import Method
from haps_env.benchmark.scoring import score_method
from haps_env.benchmark.suite import suite_note
from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.errors import one_platform_only, unknown_name
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import geometry
from haps_env.physics.channel import scatter_share
from haps_env.physics.knowledge import Estimate
from haps_env.simulation.configure import make_config
from haps_env.simulation.information import InformationState

from .dinkelbach import efficient_actions
from .linear import matched_actions, rzf_actions
from .open_loop import Constant
from .planner import Planner
from .rate_rules import CentralGraphRule, GraphRule, LocalRule
from .schedulers import SCHEDULERS, ConstantLevel
from .sdr import Sdr
from .shipped import shipped_values
from .span import with_expected_error

SOLVER_SLOTS = 5
CENTRAL = CentralGraphRule.name  # a reference that no backhaul holds up


class _Recipe(NamedTuple):
    """Where a baseline's channel estimate comes from, and how it turns that into actions."""

    source: str
    design: Callable[[Config, Estimate], Floats]
    max_slots: int | None = None


_RECIPES = {
    "feedback-mrt": _Recipe("feedback", matched_actions),
    "feedback-rzf": _Recipe("feedback", rzf_actions),
    "feedback-wmmse": _Recipe("feedback", efficient_actions, SOLVER_SLOTS),
    "geometry-mrt": _Recipe("geometry", matched_actions),
    "fitted-mrt": _Recipe("fitted", matched_actions),
    "vae-mrt": _Recipe("vae", matched_actions),
    "vae-rzf": _Recipe("vae", rzf_actions),
    "vae-wmmse": _Recipe("vae", efficient_actions, SOLVER_SLOTS),
    "perfect-wmmse": _Recipe("truth", efficient_actions, SOLVER_SLOTS),
    "tracked-mrt": _Recipe("tracked", matched_actions),
    "tracked-rzf": _Recipe("tracked", rzf_actions),
    "tracked-wmmse": _Recipe("tracked", efficient_actions, SOLVER_SLOTS),
}
_OPEN_LOOP = {"constant": 0, "constant-n3": 3}  # with the number of neighbors of each
BASELINES = (*_RECIPES, *_OPEN_LOOP, "sdr")  # these run in every scenario
FOR_TRAFFIC: dict[str, Callable[..., Method]] = {
    **SCHEDULERS,
    **{kind.name: kind for kind in (LocalRule, GraphRule, CentralGraphRule)},
    "planner": Planner,
}
_ONE_PLATFORM_ONLY = (
    *(name for name in _RECIPES if "wmmse" in name),
    "constant-n3",
    "sdr",
    "planner",
)
ALL_BASELINES = (*BASELINES, *FOR_TRAFFIC)
_SLOW = ("sdr", "planner")  # these run only when they are named
# Those that act on one report and need no search: what the paper's system is set beside.
ONE_SLOT_BASELINES = (*(name for name in _RECIPES if _RECIPES[name].source != "tracked"), "sdr")


def suited_baselines(config: Config) -> list[str]:
    """Those that are made for such settings."""
    names = ("constant", *FOR_TRAFFIC) if config.has_traffic else BASELINES
    left_out = _ONE_PLATFORM_ONLY if config.has_fleet else (CENTRAL,)
    return [name for name in names if name not in left_out]


def default_baselines(config: Config) -> list[str]:
    """Those that suit `config`, apart from the slow ones."""
    return [name for name in suited_baselines(config) if name not in _SLOW]


def check_platforms(name: str, config: Config) -> None:
    """Refuses a baseline that does not support the platforms of `config`."""
    if config.has_fleet and name in _ONE_PLATFORM_ONLY:
        raise one_platform_only(name, "leave it out, or set num_platforms to 1")


def needs_vae(name: str) -> bool:
    """Whether the baseline acts on the VAE's estimate, or on the tracker's, which builds on it."""
    if name in _RECIPES:
        return _RECIPES[name].source in ("vae", "tracked")
    return name in _OPEN_LOOP or name in FOR_TRAFFIC


def played_with(name: str, config: Config) -> dict[str, Any]:
    """What `suite_note` must know of the baseline: what it chooses."""
    if name == "planner" or (name == "constant" and config.has_traffic):
        return {"actions": "levels"}
    only_powers = name in ("constant", *FOR_TRAFFIC) and (name != "queue-rzf" or config.has_nulling)
    return {"actions": "power" if only_powers else "beams"}


class Baseline(Method):
    """A precoder on top of a channel estimate, by a name such as "vae-rzf"."""

    def __init__(self, name: str, config: Config, vae: Vae | None) -> None:
        self.config = config
        self.source, self.design, self.max_slots = _RECIPES[name]
        self.vae = vae if needs_vae(name) else None
        self.track, self.sees_true_channel = self.source == "tracked", self.source == "truth"

    def refine(self, info_state: InformationState) -> InformationState:
        config, known, shape = self.config, info_state.known_by_link, self.config.array_shape
        if self.source == "feedback":
            return with_expected_error(config, info_state)
        if self.source not in ("geometry", "fitted"):
            return info_state
        cosines = known.cosines
        if self.source == "fitted":  # an environment at a time keeps the spectra in the cache
            fits = [geometry.fit_cosines(reports[:, None], shape) for reports in known.report]
            cosines = np.stack(fits)
        direction, error = geometry.steering_vector(cosines, shape), scatter_share(known.rician)
        if self.source == "geometry":  # nothing corrects the platform's pointing
            variance = np.full(2, np.radians(config.steering_error_deg) ** 2)
            error = error + (1 - error) * geometry.spread_loss(variance, shape)
        return info_state.acting_on(Estimate(direction, error, known.gain))

    def act(self, info_state: InformationState) -> Floats:
        if self.design is rzf_actions:  # it also protects the other platforms' users
            return rzf_actions(self.config, info_state.estimate_by_link, info_state.fleet)
        if self.design is matched_actions:
            return matched_actions(self.config, info_state.estimate, info_state.fleet)
        return self.design(self.config, info_state.estimate)


def scheduler(name: str, config: Config, vae: Vae | None, *parameters: float) -> Method:
    """One of the baselines for traffic. Without `parameters`, it is tuned for `config` first."""
    kinds = {"constant": ConstantLevel, **FOR_TRAFFIC}
    return kinds[name](config, vae, *parameters)


def make_baseline(name: str, config: Config, vae: Vae | None) -> Method:
    """Any of `ALL_BASELINES`, with the parameters that suit `config`."""
    if name not in ALL_BASELINES:
        raise unknown_name("baseline", name, ALL_BASELINES)
    check_platforms(name, config)
    if name in FOR_TRAFFIC or (name == "constant" and config.has_traffic):
        return scheduler(name, config, vae, *shipped_values(name, config, vae))
    if name in _OPEN_LOOP:
        return Constant(config, vae, _OPEN_LOOP[name])
    return Sdr(config) if name == "sdr" else Baseline(name, config, vae)


def score(
    name: str,
    scenario: str = "paper",
    episodes: int = 500,
    *,
    seed: int = 0,
    split: str = "test",
    **settings: Any,
) -> Result:
    """Scores a baseline on the episodes of `haps_env.benchmark.evaluate`.

    Args:
        name: a method of docs/evaluation.md, such as "vae-rzf", "constant" or "edf".
        scenario: the named settings to start from.
        episodes: how many held-out episodes to play.
        seed: which set of them to use.
        split: "test" for the held-out episodes, or "validation".
        **settings: any field of `haps_env.Config`.

    Examples:
        >>> result = score("vae-mrt", "small", episodes=4, max_cycles=2)
        >>> bool(result["alignment"] > 0.8)
        True
    """
    episodes, seed, _ = protocol.checked_protocol(episodes, seed, (), split)
    config = make_config(scenario, **settings)
    protocol.check_scorable(config, seed)
    method = make_baseline(name, config, vae_for(config) if needs_vae(name) else None)
    result = score_method(config, method, episodes, seed)
    return replace(result, suite_note=suite_note(scenario, config, played_with(name, config)))
