"""The leaderboard's rows, and the pairs of them that show what each task tests."""

from typing import Any, NamedTuple

from leaderboard_entries import Baseline, Entry, Maddpg, Recipe, Shipped

from haps_agents.baselines import BASELINES
from haps_agents.baselines.schedulers import SCHEDULERS

SLOTS = {"xr-busy": 100, "xr-fading": 100, "xr": 100, "hotspot": 10, "terminal": 10, "paper": 10}
CITY_SCENARIOS = ("xr-busy", "xr", "hotspot")  # their rows are also scored on the ray-traced city
# The baselines that each row is compared with, episode by episode.
RIVALS = {
    "xr-busy": ("edf",),
    "xr-fading": ("edf",),
    "xr": ("deadline", "max-rate"),
    "hotspot": ("constant-n3",),
}
# Steps are fixed, so that a rerun gives the same policies. On `xr` and `hotspot` they give each
# library the same CPU time, and on the two harder scenarios all learners have the same number.
STEPS = {
    "xr-busy": dict.fromkeys(
        ("graph_ppo", "sb3_ppo", "torchrl_mappo", "torchrl_vdn", "torchrl_iql"), 256_000
    ),
    "xr-fading": dict.fromkeys(("graph_ppo", "sb3_ppo"), 128_000),
    "xr": {"sb3_ppo": 720_000, "torchrl_mappo": 600_000, "torchrl_vdn": 700_000},
    "hotspot": {"sb3_ppo": 340_000, "torchrl_mappo": 290_000, "skrl_ippo": 340_000},
}
SHORT_STEPS = {"xr": 80_000, "hotspot": 30_000}


class Method(NamedTuple):
    """How to make one row."""

    kind: type[Entry]
    options: dict[str, Any]
    task: str | None = None  # what it observes; without that, it serves a `Handicap` only
    episodes: int = 500
    slots: int | None = None  # in place of the scenario's


class Handicap(NamedTuple):
    """Two methods, of which `without` lacks one thing that `full` has."""

    lacks: str
    full: str
    without: str


def training_seeds(scenario: str) -> range:
    """The seeds that each learner is trained with."""
    return range(5 if scenario == "xr-busy" else 3)


def _short_ppo(scenario: str, **changes: Any) -> Method:
    return Method(Recipe, {"example": "sb3_ppo", "steps": SHORT_STEPS[scenario], **changes})


def _recipes(scenario: str) -> dict[str, Method]:
    found = {}
    for name, steps in STEPS.get(scenario, {}).items():
        options = {"example": name, "steps": steps}
        if name == "torchrl_iql":
            options |= {"example": "torchrl_vdn", "team": False}
        found[name] = Method(Recipe, options, "Graph" if name == "graph_ppo" else "Neighbors")
    return found


def _with_traffic(scenario: str) -> dict[str, Method]:
    schedulers = SCHEDULERS if scenario == "xr" else ("deadline", "edf", "queue-rzf")
    found = {
        **_recipes(scenario),
        "maddpg": Method(Maddpg, {}, "Neighbors"),
        "constant": Method(Baseline, {"method": "constant"}, "Nothing"),
        **{name: Method(Baseline, {"method": name}, "All") for name in schedulers},
    }
    if scenario != "xr":
        return found
    return found | {
        "maddpg-shipped": Method(Shipped, {}, "Neighbors"),
        "maddpg-robust": Method(Shipped, {"robust": True}, "Neighbors"),
        "maddpg-discount0": Method(Maddpg, {"discount": 0.0}),
        "tracked-deadline": Method(Baseline, {"method": "deadline", "track": True}),
        "ppo": _short_ppo("xr"),
        "ppo-own": _short_ppo("xr", team=False),
        "ppo-plain": _short_ppo("xr", frame_loss=False),
        "ppo-plain-discount0": _short_ppo("xr", frame_loss=False, discount=0.0),
    }


def _baseline_task(name: str) -> str:
    special = {"constant": "Nothing", "constant-n3": "Neighbors", "perfect-wmmse": "Truth"}
    return special.get(name, "Own" if name.endswith("-mrt") else "All")


def _full_buffer(scenario: str) -> dict[str, Method]:
    found = {
        **_recipes(scenario),
        **{name: Method(Baseline, {"method": name}, _baseline_task(name)) for name in BASELINES},
        "maddpg": Method(Maddpg, {}, "Own"),
        "maddpg-n19": Method(Maddpg, {"neighbors": 19}, "All"),
    }
    if scenario != "hotspot":
        return found
    return found | {
        "maddpg-shipped": Method(Shipped, {}, "Own"),
        "maddpg-robust": Method(Shipped, {"robust": True}, "All"),
        "maddpg-tracked-n19": Method(Maddpg, {"neighbors": 19, "track": True}, "All"),
        "ppo": _short_ppo(scenario),
        "ppo-own": _short_ppo(scenario, team=False),
        "ppo-discounted": _short_ppo(scenario, discount=0.9),
        **{
            f"{name}-long": Method(Baseline, {"method": name}, episodes=100, slots=100)
            for name in ("vae-rzf", "tracked-rzf")
        },
    }


def methods(scenario: str) -> dict[str, Method]:
    """All that is measured on `scenario`, by name."""
    return _with_traffic(scenario) if scenario.startswith("xr") else _full_buffer(scenario)


HANDICAPS = {
    "xr": [
        Handicap("No observation", "sb3_ppo", "constant"),
        Handicap("No observation", "maddpg", "constant"),
        Handicap("A discount of 0", "maddpg", "maddpg-discount0"),
        # `FrameLossReward` pays nothing before a frame's last slot, and would overstate this loss.
        Handicap("A discount of 0", "ppo-plain", "ppo-plain-discount0"),
        Handicap("Own rewards", "ppo", "ppo-own"),
        Handicap("No memory", "tracked-deadline", "deadline"),
        Handicap("No FrameLossReward", "ppo", "ppo-plain"),
    ],
    "hotspot": [
        Handicap("No observation", "sb3_ppo", "constant-n3"),
        Handicap("No observation", "maddpg", "constant"),
        Handicap("A discount of 0", "ppo-discounted", "ppo"),
        Handicap("Own rewards", "ppo", "ppo-own"),
        Handicap("No memory", "tracked-rzf-long", "vae-rzf-long"),
    ],
}
