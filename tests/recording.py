"""Records what a release does, for test_released.py. Run it with that release installed:

python tests/recording.py 4
"""

import contextlib
import csv
import inspect
import json
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import haps_env
from haps_agents.baselines import score
from haps_agents.cli import evaluate, train
from haps_env import wrappers

_METRICS = ("reward", "sinr_db", "power_w", "alignment")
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
# What the second release added, as keywords of `gymnasium.make_vec`.
TASKS = {
    "xr/task/levels": {"vae": True, "neighbors": 3, "actions": "levels"},
    "xr/task/power": {"track": True, "neighbors": 3, "actions": "power"},
    "xr/task/beams": {"neighbors": 2},
    "xr/task/full": {"vae": True},
    "hotspot/task/tracked": {"track": True, "neighbors": 3},
    "hotspot/task/codebook": {"track": True, "codebook_oversampling": 4, "neighbors": 1},
    "suburban/task/tracked": {"track": True, "report_period_slots": 3, "neighbors": 2},
    "small/task/trace": {"vae": True, "neighbors": 2, "uncorrected": "trace"},
}
SCORES = ("xr/score/vae-rzf", "hotspot/score/tracked-wmmse")
_LEVELS = {"vae": True, "neighbors": 3, "actions": "levels"}
LATER_TASKS = {
    "xr-busy/task/graph": {**_LEVELS, "graph": True},
    "xr-fading/task/levels": _LEVELS,
    "xr/task/city": {**_LEVELS, "channel": haps_env.channels.city},
    "hotspot/task/nr": {"vae": True, "neighbors": 3, "link": "nr", "link_overhead": 0},
    "paper/task/threads": {"threads": 2},
}
FLEET_TASKS = {
    "suite-mini/task/masks": {"masks": True, "reward": "team"},
    "suite-peak/task/graph": {"graph": True},
    "suite-fleet/task/graph": {"graph": True},
    "suite-fleet/task/nulling": {"precoder": "rzf", "actions": "power"},
    "terminal/task/fleet": {"num_platforms": 2, "num_users": 6, "track": True},
    "hotspot/task/sway": {"attitude_error_deg": 2, "vae": True, "neighbors": 3},
}
# A short training of each of MADDPG's designs. It pins their weights' names and first values.
_POWER = "--neighbors 1 --actions power"
TRAININGS = {
    "window": "",
    "neighbors": "--neighbors 2",
    "dense": "--networks dense --discount 0.9",
    "power": f"{_POWER} --graph",
    "queue": "--traffic-mbps 40 --slot-ms 4 --link nr --link-overhead 0 --varied-channels",
    "wrapped": "--wrapper recording:Appended",
    "wrapped-queue": "--traffic-mbps 40 --slot-ms 4 --wrapper recording:Appended",
}
CASES_OF = {
    1: CASES,
    2: [*TASKS, *SCORES, "xr/shipped/maddpg", "hotspot/shipped/maddpg"],
    3: [
        *LATER_TASKS,
        *("xr-busy/score/queue-rzf", "xr-busy/shipped/maddpg", "xr-fading/shipped/maddpg"),
        *(f"small/train/{name}" for name in TRAININGS),
    ],
    4: [*FLEET_TASKS, "suite-fleet/score/queue-rzf", "suite-fleet/shipped/maddpg"],
}


class Appended(wrappers.Wrapper):
    """Ends each observation with its first entry again."""

    def __init__(self, env):
        own = wrappers.agent_spaces(env)[0]
        bounds = (np.append(bound, bound[0]) for bound in (own.low, own.high))
        super().__init__(env, (gymnasium.spaces.Box(*bounds), None))

    def observation(self, observations, known):
        return np.concatenate([observations, observations[..., :1]], axis=-1)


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


def _id_of(scenario):
    return f"haps/{scenario.title().replace('-', '')}-v0"


def made_up_trace():
    slot, user, antenna = np.ogrid[:60, :4, :16]
    turns = 0.05 * (user - 1.5) * antenna + 0.01 * slot * np.sin(antenna**2 + user)
    return 1e-6 * np.exp(2j * np.pi * turns)


def _task(scenario, options):
    with tempfile.TemporaryDirectory() as folder:
        if options.get("uncorrected") == "trace":
            np.save(Path(folder, "trace.npy"), made_up_trace())
            options = {**options, "trace": Path(folder, "trace.npy")}
        env = gymnasium.make_vec(_id_of(scenario), 2, max_cycles=24, **options)
        if scenario == "xr":
            env = wrappers.FrameLossReward(env)
        env.reset(seed=3)
        shape = env.action_space.shape
        for slot in range(28):
            wave = np.sin(slot + np.arange(np.prod(shape))).reshape(shape)
            seen, reward, _, _, info = env.step(
                (2.5 + 2.4 * wave).astype(int) if len(shape) == 2 else 0.3 * wave
            )
            if slot % 9 == 0 or slot == 23:
                yield from (_digest(seen), reward, info["sinr"][:, :4], info["power_w"][:, :4])


def _shipped(scenario):
    with tempfile.TemporaryDirectory() as folder:
        flags = (
            f"--scenario {scenario} --methods maddpg --episodes 2 --max-cycles 24 --out {folder}"
        )
        with contextlib.suppress(SystemExit):
            evaluate.main(flags.split())
        with Path(folder, "results.csv").open() as file:
            (row,) = csv.DictReader(file)
    return [float(row[metric]) for metric in _METRICS]


def _trained(scenario, flags):
    from haps_agents.training.run_folder import Checkpoint

    with tempfile.TemporaryDirectory() as folder:
        short = "--steps 48 --num-envs 4 --episode-slots 3 --warmup-updates 1 --batch-size 16"
        # As a stored run has it. The changelog lists that the flag now means another thing.
        Path(folder, "stored.toml").write_text("varied_channels = true")
        flags = flags.replace("--varied-channels", f"--config {folder}/stored.toml")
        with contextlib.suppress(SystemExit):
            train.main(f"--scenario {scenario} {short} {flags} --out {folder}/run".split())
        checkpoint = Checkpoint.load(Path(folder, "run", "checkpoint.safetensors"))
    for name, tensor in sorted(checkpoint.tensors.items()):
        if not name.startswith("adam."):
            yield sum(name.encode()) % 97, np.abs(tensor).mean()
    yield checkpoint.history[-1]["validation/reward"]


def play(case):
    scenario, form, name = case.split("/")
    if form == "score":
        slots = 24 if scenario.startswith(("xr", "suite")) else 6
        result = score(name, scenario, 2, max_cycles=slots, num_users=6)
        parts = [result[metric] for metric in _METRICS]
    elif form == "task":
        parts = _task(scenario, (TASKS | LATER_TASKS | FLEET_TASKS)[case])
    elif form == "train":
        parts = _trained(scenario, TRAININGS[name])
    elif form == "shipped":
        parts = _shipped(scenario)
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


def _documented():
    """The dotted names that the reference lists, with their members, or that an example uses."""
    root = Path(haps_env.__file__).parent.parent
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("docs/*.ipynb")]
    for path in [*pages, *root.glob("examples/*.py")]:
        text = path.read_text(encoding="utf-8")
        yield from re.findall(r"(?<![\w#/])haps_(?:env|agents)(?:\.\w+)+", text)
        for module, names in re.findall(r"from (haps_[\w.]+) import ([\w, ]+)", text):
            yield from (f"{module}.{name}" for name in names.split(", "))
        for name, members in re.findall(r"::: (\S+)\n +options: \{members: \[(.*?)\]", text):
            yield from (f"{name}.{member}" for member in members.split(", "))


def promised_names():
    """The names that the manual gives, each with its parameters."""
    names = [name for name in sorted(set(_documented())) if not re.search("benchmarl|rllib", name)]
    return {name: " ".join(parameters(pkgutil.resolve_name(name))) for name in names}


def flags_and_ids():
    """Each command's flags, and the environments' ids."""
    flags = {it.__name__: sorted(it._parser()._option_string_actions) for it in (train, evaluate)}
    return flags | {"ids": sorted(name for name in gymnasium.registry if name.startswith("haps/"))}


if __name__ == "__main__":
    release = int(sys.argv[1])
    folder = Path(__file__).parent / "fixtures" / f"release_{release}"
    folder.mkdir(exist_ok=True)
    np.savez_compressed(folder / "episodes.npz", **{case: play(case) for case in CASES_OF[release]})
    (folder / "names.json").write_text(json.dumps(promised_names(), indent=0) + "\n")
    (folder / "flags.json").write_text(json.dumps(flags_and_ids(), indent=0) + "\n")
