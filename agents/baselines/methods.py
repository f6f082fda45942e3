"""The baselines by name: each is a source of channel estimates, and a design on top of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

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
from haps_env.simulation.beams import Beams, OwnBeams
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
from .steering import fitted_steering, own_steering
from .wmmse import sum_rate_beams

SOLVER_SLOTS = 5
CENTRAL = CentralGraphRule.name  # a reference that no backhaul holds up

ESTIMATES = ("feedback", "geometry", "fitted", "vae", "tracked", "perfect")
# With the number of slots of an episode on which each is scored, if it is slow.
PRECODERS = {"mrt": None, "rzf": None, "wmmse": SOLVER_SLOTS, "sumrate": SOLVER_SLOTS, "chance": 1}
_PAIRS = {f"{source}-{kind}": (source, kind) for source in ESTIMATES for kind in PRECODERS}
_USUAL_PAIRS = (
    *("feedback-mrt", "feedback-rzf", "feedback-wmmse", "geometry-mrt", "fitted-mrt"),
    *("vae-mrt", "vae-rzf", "vae-wmmse", "perfect-wmmse"),
    *("tracked-mrt", "tracked-rzf", "tracked-wmmse"),
)
_OPEN_LOOP = {"constant": 0, "constant-n3": 3}  # with the number of neighbors of each
BASELINES = (*_USUAL_PAIRS, *_OPEN_LOOP, "sdr")  # the other pairs run only when they are named
FOR_TRAFFIC: dict[str, Callable[..., Method]] = {
    **SCHEDULERS,
    **{kind.name: kind for kind in (LocalRule, GraphRule, CentralGraphRule)},
    "planner": Planner,
}
_ONE_PLATFORM_ONLY = (
    *(name for name in _PAIRS if "wmmse" in name),
    "constant-n3",
    "sdr",
    "planner",
)
ALL_BASELINES = (*_PAIRS, *_OPEN_LOOP, "sdr", *FOR_TRAFFIC)
_SLOW = ("sdr", "planner")  # these run only when they are named
# Those that act on one report and need no search: what the paper's system is set beside.
ONE_SLOT_BASELINES = (*(name for name in _USUAL_PAIRS if "tracked" not in name), "sdr")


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
    if name in _PAIRS:
        return _PAIRS[name][0] in ("vae", "tracked")
    return name in _OPEN_LOOP or name in FOR_TRAFFIC


def usual_slots(name: str | None) -> int | None:
    """On how many slots of an episode the baseline is scored, if it is slow."""
    if name in _PAIRS:
        return PRECODERS[_PAIRS[name][1]]
    return Sdr.max_slots if name == "sdr" else None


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
        (self.source, self.precoder), self.max_slots = _PAIRS[name], usual_slots(name)
        self.vae = vae if needs_vae(name) else None
        self.track, self.sees_true_channel = self.source == "tracked", self.source == "perfect"

    def refine(self, info_state: InformationState) -> InformationState:
        if self.source == "feedback":
            return with_expected_error(self.config, info_state)
        if self.source not in ("geometry", "fitted"):
            return info_state
        estimator = own_steering if self.source == "geometry" else fitted_steering
        return info_state.acting_on(estimator(self.config, info_state.known_by_link))

    def act(self, info_state: InformationState) -> Floats | Beams:
        config, fleet = self.config, info_state.fleet
        match self.precoder:
            case "mrt":
                return matched_actions(config, info_state.estimate, fleet)
            case "rzf":
                return rzf_actions(config, info_state.estimate_by_link, fleet)
            case "wmmse":
                return efficient_actions(config, info_state.estimate)
            case "sumrate":
                return sum_rate_beams(config, info_state.estimate_by_link, fleet)
        return self._promising_beams(info_state)

    def _promising_beams(self, info_state: InformationState) -> Beams:
        from . import chance  # which loads torch

        config, fleet = self.config, info_state.fleet
        belief, designs = self.belief(config, info_state), []
        for env, links in enumerate(fleet.by_platform(np.arange(len(belief.fading_share))).T):
            rng = np.random.default_rng(self.draws_seed(info_state, env))
            beliefs = [belief.at(link) for link in links]
            designs.append(chance.design(config, beliefs, fleet.owns[links], rng))
        direction, power_w, promised = map(np.stack, zip(*designs, strict=True))
        return OwnBeams(direction, power_w / config.max_power_w, promised)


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
