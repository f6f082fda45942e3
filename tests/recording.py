"""Records what a release does, for test_released.py. Run it with that release installed:

python tests/recording.py tests/fixtures/release_1
"""

import ast
import importlib
import inspect
import json
import sys
from pathlib import Path

import gymnasium
import numpy as np

import haps_agents
import haps_env
from haps_agents.baselines import score
from haps_env import wrappers

SCENARIOS = ("paper", "small", "terminal", "hotspot", "dense", "suburban")
STACKS = {
    "plain": lambda env: env,
    "vae": wrappers.VaeObservation,
    "paper-reward": wrappers.PaperReward,
    "neighbors": lambda env: wrappers.NeighborBeamspace(env, 2),
    "team": wrappers.TeamReward,
    "all": lambda env: wrappers.TeamReward(
        wrappers.NeighborBeamspace(wrappers.PaperReward(wrappers.VaeObservation(env)), 3)
    ),
}
BASELINES = ("feedback-rzf", "geometry-mrt", "fitted-mrt", "vae-mrt", "vae-wmmse", "perfect-wmmse")
CASES = [f"{scenario}/parallel/{stack}" for scenario in SCENARIOS for stack in STACKS]
CASES += [
    f"small/{form}/{stack}" for form in ("single", "NextStep", "SameStep") for stack in STACKS
]
CASES += ["small/parallel/long", *(f"terminal/score/{name}" for name in BASELINES)]


def _digest(observations):
    """Four sums in which every entry counts, for the first four users."""
    rows = np.asarray(observations)[..., :4, :]
    return rows @ np.sin(np.outer(np.arange(1, rows.shape[-1] + 1), [1, 2, 3, 5])) / 4


def _action(observations, size, slot):
    """Near the observed direction, so that every user has a signal."""
    rows = np.asarray(observations)
    wave = np.sin(slot + np.arange(rows.shape[-2] * size)).reshape(-1, size).astype(np.float32)
    if size != rows.shape[-1] - 3:
        return np.broadcast_to(0.3 * wave, (*rows.shape[:-1], size))
    return np.concatenate([rows[..., :-4], 0 * rows[..., :1]], axis=-1) + 0.02 * wave


def _parallel(env, slots):
    for seed in (3, None):
        seen = env.reset(seed=seed)[0]
        for slot in range(slots):
            rows = list(seen.values())
            actions = _action(rows, env.action_space("user_0").shape[0], slot)
            seen, rewards, _, _, infos = env.step(dict(zip(seen, actions, strict=True)))
            if slot in (0, slots - 1):
                yield from (_digest(rows), list(rewards.values())[:4], [*infos["user_1"].values()])


def _joint(env):
    seen = env.reset(seed=3)[0]
    for slot in range(7 if isinstance(env, gymnasium.vector.VectorEnv) else 3):
        seen, reward, _, ended, info = env.step(_action(seen, env.action_space.shape[-1], slot))
        yield from (_digest(seen), reward, ended, info["agent_reward"], info["sinr"])
        if "final_obs" in info:
            yield from (_digest(np.stack(info["final_obs"])), info["final_info"]["agent_reward"])


def play(case):
    scenario, form, name = case.split("/")
    if form == "score":
        result = score(name, scenario, 2, max_cycles=6, num_users=6)
        parts = [result[it] for it in ("reward", "sinr_db", "power_w", "alignment")]
    elif form == "parallel":
        slots = 120 if name == "long" else 12
        env = haps_env.parallel_env(scenario, max_cycles=slots)
        parts = _parallel(STACKS.get(name, STACKS["plain"])(env), slots)
    elif form == "single":
        parts = _joint(STACKS[name](gymnasium.make("haps/Small-v0", max_cycles=3).unwrapped))
    else:
        env = gymnasium.make_vec("haps/Small-v0", 2, autoreset_mode=form, max_cycles=3)
        parts = _joint(STACKS[name](env))
    return np.concatenate([np.ravel(part) for part in parts]).astype(np.float32)


def parameters(function):
    """Names in order, with ? after an optional one and * before a keyword-only one."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (it.kind == it.KEYWORD_ONLY) + it.name + "?" * (it.default is not it.empty)
        for it in found
        if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD) and it.name not in ("self", "cls")
    ]


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((it.id, node) for it in ast.walk(target) if isinstance(it, ast.Name))


def public_names():
    """For each module, what it defines without a leading underscore, with its parameters."""
    names = {}
    for package in (haps_env, haps_agents):
        root = Path(package.__file__).parent
        for path in sorted(root.rglob("*.py")):
            parts = [package.__name__, *path.relative_to(root).with_suffix("").parts]
            if path.stem in ("benchmarl", "rllib"):  # they load only in `make interop`
                continue
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            found = names[module.__name__] = dict.fromkeys(getattr(module, "__all__", ()), "")
            for name, node in _defined(ast.parse(path.read_text(encoding="utf-8")).body):
                if name.startswith("_"):
                    continue
                value = getattr(module, name)
                found[name] = " ".join(parameters(value)) * hasattr(node, "body")
                for inner, _ in _defined(node.body if isinstance(node, ast.ClassDef) else ()):
                    if not inner.startswith("_") and hasattr(value, inner):
                        member = getattr(value, inner)
                        found[f"{name}.{inner}"] = " ".join(parameters(member))
    return names


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    np.savez_compressed(folder / "episodes.npz", **{case: play(case) for case in CASES})
    (folder / "names.json").write_text(json.dumps(public_names(), indent=0) + "\n")
