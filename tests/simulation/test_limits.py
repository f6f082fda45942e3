import subprocess
import sys

import gymnasium
import h5py
import numpy as np
import pytest
from helpers import ROOT, along_observed
from hypothesis import given, settings
from hypothesis import strategies as st

import haps_env
from haps_env.config import Config

resource = pytest.importorskip("resource")
SIZES = ("num_users", "array_rows", "array_cols", "max_cycles")


def capped(tmp_path, *words):
    """Runs Python with 1 GiB for data and 20 s of processor time."""

    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, preexec_fn=limit)


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
FILES = {
    "large.toml": "# padding\n" * 100_001,
    "laughs.yaml": ALIASES.replace("a0:", "rician_db:").replace("a1:", "trace:"),
    "deep.yaml": "seed: " + "[" * 400_000,
    "deep.json": "[" * 400_000,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--num-users 1025", "1 to 1024"),
        ("--array-rows 65 --array-cols 64", "the limit is 4096"),
        ("--feedback-delay-ms 500.25", "the limit is 2000; lower it"),
        (
            "--num-users 1024 --array-rows 64 --array-cols 64 --feedback-delay-ms 500",
            "lower the number",
        ),
        ("--scenario xr --deadline-ms 5000", "the limit is 256; lower"),
        ("--replay-slots 1000000", "lower replay_slots"),
        ("--num-envs 100000", "GiB"),
        ("--networks dense --num-users 100", "structured"),
        ("--num-users 1024 --neighbors 1023", "neighbors"),
        ("--config large.toml", "1 MB"),
        *[(f"--config {name}", "flat") for name in ("laughs.yaml", "deep.json", "deep.yaml")],
    ],
)
def test_what_is_too_large_is_refused_under_a_cap_on_memory_and_time(tmp_path, words, advice):
    if (name := words.split()[-1]) in FILES:
        (tmp_path / name).write_text(FILES[name])
    done = capped(tmp_path, ROOT / "train.py", *words.split())
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1, done.stderr
    assert advice in done.stderr and not (tmp_path / "runs").exists()


def test_too_many_environments_are_refused():
    with pytest.raises(ValueError, match="GiB is free; lower the number of environments"):
        gymnasium.make_vec("haps/Paper-v0", 10**8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["huge.npy", "huge.h5"])
def test_a_2_gb_trace_is_never_read_whole(tmp_path, name):
    shape, value = (53_000, 20, 256), np.complex64(1e-7)
    if name.endswith(".h5"):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("channel", shape, "F", fillvalue=value)
    else:  # sparse on disk: only the slots that this episode plays are written
        values = np.lib.format.open_memmap(tmp_path / name, "w+", "F", shape)
        values[:200] = value
        values.flush()
    code = (
        f"import haps_env, resource; env = haps_env.parallel_env(trace='{name}', max_cycles=10**6, "
        "trace_axes='time,user,antenna');"
        "env.reset(seed=0); actions = {it: env.action_space(it).sample() for it in env.agents};"
        "[env.step(actions) for _ in range(100)]; print(resource.getrusage(0).ru_minflt)"
    )
    done = capped(tmp_path, "-c", code)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) * resource.getpagesize() < 2**30


@pytest.mark.parametrize(
    "edge",
    [
        {"num_users": 1},
        {"array_rows": 1, "array_cols": 1},
        {"feedback_delay_ms": 0},
        {"feedback_delay_ms": 500},
        {"min_speed_mps": 0, "max_speed_mps": 0},
        {"packet_loss": 1},
        {"num_users": 1024},
        {"array_rows": 64, "array_cols": 64},
    ],
)
@pytest.mark.filterwarnings("error")
def test_edge_values_work(edge):
    env = haps_env.parallel_env("small", vae="array_rows" not in edge, **edge)
    seen, _ = env.reset(seed=0)
    for _ in range(10):
        seen, rewards, _, _, infos = env.step(along_observed(seen))
        assert env.state_space.contains(env.state()) and np.isfinite(list(rewards.values())).all()
        assert all(info["sinr"] > 0 for info in infos.values())


@st.composite
def valid_settings(draw):
    """Any values in the allowed ranges, ends included. Only the sizes are kept small."""
    values = {name: draw(st.integers(1, 9)) for name in SIZES}
    for name, field in Config.model_fields.items():
        if field.metadata and name not in SIZES and draw(st.booleans()):
            low, high = field.metadata[0].ge, field.metadata[1].le
            between = (st.integers if field.annotation is int else st.floats)(low, high)
            values[name] = draw(between | st.sampled_from([low, high]))
    speeds = sorted([values.get("min_speed_mps", 1), values.get("max_speed_mps", 20)])
    if "traffic_mbps" in values:  # within the limits that these set on each other
        slot_ms = values.get("slot_ms", 0.25)
        values["deadline_ms"] = slot_ms * draw(st.floats(1, 30))
        window_ms = values["deadline_ms"] + 4 * values.get("jitter_ms", 2)
        values["frame_rate_hz"] = min(values.get("frame_rate_hz", 60), 250_000 / window_ms)
    if values.get("carrier_ghz", 28) > 100:
        values.setdefault("attenuation_db_per_km", 1)
    horizon_km = 6371 * np.arccos(6371 / (6371 + values.get("altitude_km", 20)))
    for name, default in (("coverage_radius_km", 30), ("platform_spread_km", 5)):
        values[name] = min(values.get(name, default), 0.499 * horizon_km)
    values["neighbors"] = draw(st.none() | st.integers(0, 9))
    if values.get("num_platforms", 1) > 1:
        values["backhaul_delay_ms"] = values.get("slot_ms", 0.25) * draw(st.floats(0, 30))
        if values["neighbors"] is not None:
            values["actions"] = "power"
    return values | {
        "min_speed_mps": speeds[0],
        "max_speed_mps": speeds[1],
        "feedback_delay_ms": values.get("slot_ms", 0.25) * draw(st.floats(0, 30)),
        "rician_db": draw(st.just((5.5, 0.1, 0)) | st.tuples(*[st.floats(-100, 100)] * 3)),
        "environment": draw(
            st.sampled_from([None, None, "dense_urban", "urban", "suburban", "rural"])
        ),
    }


@pytest.mark.slow
@settings(max_examples=250)
@given(valid_settings(), st.integers(0, 2**32))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_100_000_steps_of_extreme_actions_stay_finite_in_space_and_in_budget(values, seed):
    env = gymnasium.make_vec("haps/Paper-v0", 20, autoreset_mode="SameStep", **values)
    rng, config = np.random.default_rng(seed), env.unwrapped.config
    budget_w = config.num_platforms * config.max_power_w
    env.reset(seed=seed)
    shape = env.action_space.shape
    for step in range(20):
        scale = rng.choice([0, 1e-44, 1e-20, 1, 1, 1e19, 3e38], (*shape[:2], 1))
        actions = (rng.choice([-1, 0, 0.5, 1], shape) * scale).astype(np.float32)
        seen, rewards, _, _, info = env.step(actions if step % 2 else actions.astype(float) ** 7)
        played = info.get("final_info", info)
        assert env.observation_space.contains(seen) and np.isfinite(rewards).all()
        assert all(np.isfinite(column).all() for column in played.values())
        assert played["power_w"].sum(-1).max() <= budget_w * (1 + 1e-12)
