import pickle
import sys
from pathlib import Path

import gymnasium
import h5py
import numpy as np
import plain_model
import pytest
import scipy.io
from helpers import TINY, alignment, along_observed, by_method, direction, normals

import haps_env
from haps_agents.baselines import score

RNG = np.random.default_rng(0)
SIGHT = np.stack([plain_model.steering(0.6 + 0.3 * user, user, 4, 4) for user in range(3)])
H = 1e-6 * (np.sqrt(0.9) * SIGHT + np.sqrt(0.1 / 16) * normals(RNG, 60, 3, 16))


def save_hdf5(path, name="group/channel", values=H):
    with h5py.File(path, "w") as file:
        file[name] = values


def save_matlab_73(path):
    """MATLAB's layout: a 512-byte header, reversed axes, and a compound of real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
        file["H"].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def impulse_response():
    paths = H.transpose(1, 2, 0)[:, None, None, :, None, :]
    return np.concatenate([0.25j * paths, (1 - 0.25j) * paths], axis=-2)


FORMS = {
    "a.npy": lambda path: np.save(path, H),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(H.astype(">c8"))),
    "named.npz": lambda path: np.savez(path, channel=H, other=2 * H),
    "only.npz": lambda path: np.savez_compressed(path, H=H, positions=np.ones(3), note=[{}]),
    "v5.mat": lambda path: scipy.io.savemat(path, {"H": H, "label": "text"}),
    "v73.mat": save_matlab_73,
    "a.h5": save_hdf5,
    "sionna.npz": lambda path: np.savez(path, a=impulse_response()[None], tau=np.zeros(2)),
    "sionna_rt.h5": lambda path: save_hdf5(path, "a", impulse_response()),
}


@pytest.fixture
def trace(tmp_path):
    np.save(tmp_path / "trace.npy", H)
    return tmp_path / "trace.npy"


def offset_of(env):
    return int(np.abs(H.conj() - env.unwrapped.true_channel).sum((1, 2)).argmin())


@pytest.mark.parametrize("name", FORMS)
def test_every_form_replays_the_conjugate_until_the_file_ends(tmp_path, name):
    FORMS[name](tmp_path / name)
    env = haps_env.parallel_env(trace=tmp_path / name, trace_gain_db=20)
    seen, _ = env.reset(seed=0)
    assert len(env.agents) == 3 and env.unwrapped.config.array_shape == (4, 4)
    for slot in range(20, 60):
        env = pickle.loads(pickle.dumps(env)) if slot == 30 else env
        np.testing.assert_allclose(env.unwrapped.true_channel, 10 * H[slot].conj(), atol=1e-11)
        seen, *_ = env.step(along_observed(seen))
    assert env.agents == []


def test_episodes_start_at_seeded_offsets_and_reports_are_delayed(trace):
    env = haps_env.parallel_env(
        trace=trace, max_cycles=5, feedback_delay_ms=1, packet_loss=0, feedback_bits=99
    )
    offsets, by_lag = [], []
    for seed in [0, *range(40)]:
        seen, _ = env.reset(seed=seed)
        offsets.append(offset_of(env))
        earlier = H[offsets[-1] - np.arange(5)].conj()
        by_lag.append(alignment(direction(list(seen.values())), earlier).mean(-1))
    assert offsets[0] == offsets[1] and len(set(offsets)) > 20
    assert min(offsets) >= 4 and max(offsets) <= 55 and np.mean(by_lag, 0).argmax() == 4


def test_the_platform_fits_its_steering_vector_and_rician_factor_to_the_past(tmp_path):
    changed = H.copy()
    changed[20:] = 1e-6 * normals(np.random.default_rng(1), 40, 3, 16)  # the episode must not count
    np.save(tmp_path / "changed.npy", changed)
    env = haps_env.parallel_env(trace=tmp_path / "changed.npy", vae=True)
    seen, _ = env.reset(seed=0)
    assert alignment(direction(list(seen.values())), SIGHT.conj()).min() > 0.97
    np.testing.assert_allclose(env.unwrapped.knowledge.rician, 9, rtol=0.2)


def test_an_array_that_is_not_square_needs_its_rows(tmp_path):
    np.save(tmp_path / "eight.npy", H[..., :8])
    with pytest.raises(ValueError, match="array_rows and array_cols"):
        haps_env.parallel_env(trace=tmp_path / "eight.npy")
    assert haps_env.make_config(trace=tmp_path / "eight.npy", array_rows=2).array_shape == (2, 4)


def spoiled(value, where):
    values = H.copy()
    values[where] = value
    return {"channel": values}


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"channel": H[:20]}, "too short for a feedback delay of 20 slots"),
        (spoiled(np.nan, (41, 2, 5)), "user 2 has a NaN or an infinity at slot 41"),
        (spoiled(0, (slice(None), 1)), "user 1 is silent"),
        ({"channel": H[0]}, "ambiguous shape (3, 16)"),
        ({"channel": H[:0]}, "empty"),
        ({"a": H, "b": H}, "several candidates (a, b)"),
        ({"a": H.real}, "no complex array"),
        ({"channel": np.array([{}])}, "complex numbers"),
        ({"channel": np.ones((30, 1025, 1), "F")}, "1 to 1024"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(refused, arrays, cause):
    np.savez("bad.npz", **arrays)
    assert cause in refused("evaluate", "--trace", "bad.npz")


@pytest.mark.parametrize("name", ["a.npy", "named.npz", "v5.mat", "a.h5"])
def test_a_cut_or_foreign_or_missing_file_is_named(refused, name):
    assert name in refused("train", "--trace", name)
    FORMS[name](name)
    for content in (Path(name).read_bytes()[:3000], pickle.dumps(H)):
        Path(name).write_bytes(content)
        assert name in refused("train", "--trace", name)


def test_settings_that_contradict_the_file_are_refused(refused, trace):
    assert "has 3 users" in refused("train", "--trace", trace, "--num-users", 5)


def test_hdf5_without_its_extra_says_what_to_install(refused, monkeypatch):
    save_hdf5("a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert ".[traces]" in refused("train", "--trace", "a.h5")


def test_a_file_without_path_loss_gets_a_warning(tmp_path):
    np.save(tmp_path / "loud.npy", H * 1e6)
    with pytest.warns(UserWarning, match="implausible SNR.*trace_gain_db"):
        haps_env.parallel_env(trace=tmp_path / "loud.npy")


def test_both_commands_and_the_vector_form_run_on_a_trace(cli, trace):
    assert cli("train", *TINY, "--trace", trace, "--out", "run").status == 0
    assert cli("evaluate", "run", "--episodes", 3).status == 0
    assert by_method("report/results.csv")["maddpg"]["users"] == "3"
    env = gymnasium.make_vec("haps/Paper-v0", 4, trace=trace, max_cycles=5, neighbors=1)
    env.reset(seed=0)
    assert len(np.unique(env.unwrapped.true_channel[:, 0, 0])) > 1


def test_on_the_openntn_trace_the_vae_aligns_better_than_the_feedback(oracle):
    path = oracle("openntn_haps_cir.npz")
    task = {"scenario": "terminal", "episodes": 30, "trace": path, "trace_gain_db": -135}
    cleaned, raw = score("vae-mrt", **task), score("feedback-mrt", **task)
    assert cleaned.config.slot_ms == 1 and cleaned.config.num_users == 8
    assert cleaned["alignment"] > 0.98 and raw["alignment"] < 0.75
