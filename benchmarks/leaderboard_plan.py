"""The leaderboard's rows, and the pairs of them that test each benchmark task."""

from typing import Any, NamedTuple

from leaderboard_entries import Baseline, Entry, Maddpg, Recipe

from haps_agents.baselines import BASELINES
from haps_agents.baselines.schedulers import SCHEDULERS

SEEDS = (0, 1, 2)
SLOTS = {"xr": 100, "hotspot": 10, "terminal": 10, "paper": 10}
# The same CPU time for each library. Steps are fixed, so that a rerun gives the same policies.
STEPS = {
    "xr": {"sb3_ppo": 720_000, "torchrl_mappo": 600_000, "torchrl_vdn": 700_000},
    "hotspot": {"sb3_ppo": 340_000, "torchrl_mappo": 290_000, "skrl_ippo": 340_000},
}
SHORT_STEPS = {"xr": 80_000, "hotspot": 30_000}


class Method(NamedTuple):
    kind: type[Entry]
    options: dict[str, Any]
    task: str | None = None  # its group in the table; without one it serves a `Test` only
    episodes: int = 500
    slots: int | None = None  # in place of the scenario's


class Test(NamedTuple):
    """What `full` gains over `without`, which lacks one thing."""

    lacks: str
    full: str
    without: str


def _short_ppo(scenario: str, **changes: Any) -> Method:
    return Method(Recipe, {"example": "sb3_ppo", "steps": SHORT_STEPS[scenario], **changes})


def _learners(scenario: str, task: str) -> dict[str, Method]:
    return {
        name: Method(Recipe, {"example": name, "steps": steps}, task)
        for name, steps in STEPS.get(scenario, {}).items()
    }


def _xr() -> dict[str, Method]:
    central = {name: "Central, with nulling" if "rzf" in name else "Central" for name in SCHEDULERS}
    return {
        **_learners("xr", "3 neighbors, levels"),
        "constant": Method(Baseline, {"method": "constant"}, "3 neighbors, levels"),
        "maddpg": Method(Maddpg, {}, "3 neighbors, power"),
        "maddpg-discount0": Method(Maddpg, {"discount": 0.0}, "3 neighbors, power"),
        **{name: Method(Baseline, {"method": name}, task) for name, task in central.items()},
        "tracked-deadline": Method(
            Baseline, {"method": "deadline", "track": True}, "Central, tracked"
        ),
        "ppo": _short_ppo("xr"),
        "ppo-own": _short_ppo("xr", team=False),
        "ppo-plain": _short_ppo("xr", frame_loss=False),
        "ppo-plain-discount0": _short_ppo("xr", frame_loss=False, discount=0.0),
    }


def _baseline_task(name: str) -> str:
    return {
        "constant": "Local",
        "constant-n3": "3 neighbors",
        "perfect-wmmse": "True channel",
        "tracked-mrt": "Local, tracked",
        "tracked-rzf": "All users, tracked",
        "tracked-wmmse": "All users, tracked",
    }.get(name, "Local" if name.endswith("-mrt") else "All users")


def methods(scenario: str) -> dict[str, Method]:
    if scenario == "xr":
        return _xr()
    found = {
        **_learners(scenario, "3 neighbors"),
        **{name: Method(Baseline, {"method": name}, _baseline_task(name)) for name in BASELINES},
        "maddpg": Method(Maddpg, {}, "Local"),
        "maddpg-n19": Method(Maddpg, {"neighbors": 19}, "All users"),
    }
    if scenario != "hotspot":
        return found
    return found | {
        "maddpg-tracked-n19": Method(
            Maddpg, {"neighbors": 19, "track": True}, "All users, tracked"
        ),
        "ppo": _short_ppo(scenario),
        "ppo-own": _short_ppo(scenario, team=False),
        "ppo-discounted": _short_ppo(scenario, discount=0.9),
        **{
            f"{name}-long": Method(Baseline, {"method": name}, episodes=100, slots=100)
            for name in ("vae-rzf", "tracked-rzf")
        },
    }


TESTS = {
    "xr": [
        Test("Blind", "sb3_ppo", "constant"),
        Test("Blind", "maddpg", "constant"),
        Test("A discount of 0", "maddpg", "maddpg-discount0"),
        Test("A discount of 0", "ppo-plain", "ppo-plain-discount0"),
        Test("Own rewards", "ppo", "ppo-own"),
        Test("No memory", "tracked-deadline", "deadline"),
        Test("No `FrameLossReward`", "ppo", "ppo-plain"),
    ],
    "hotspot": [
        Test("Blind, 3 neighbors", "sb3_ppo", "constant-n3"),
        Test("Blind, local", "maddpg", "constant"),
        Test("A discount of 0", "ppo-discounted", "ppo"),
        Test("Own rewards", "ppo", "ppo-own"),
        Test("No memory", "tracked-rzf-long", "vae-rzf-long"),
    ],
}
