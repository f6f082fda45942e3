import pickle
import sys
from pathlib import Path

import gymnasium
import h5py
import numpy as np
import psutil
import pytest
import scipy.io
from helpers import TINY, alignment, along_observed, by_method, direction, normals
from trace_files import SIGHT, H, played

import haps_env
from haps_agents.baselines import score, tuning
from haps_agents.baselines.methods import BASELINES
from haps_agents.baselines.schedulers import SCHEDULERS
from haps_env.channels.traces import file as trace_file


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
        trace=trace,
        max_cycles=5,
        feedback_delay_ms=1,
        packet_loss=0,
        feedback_bits=99,
        trace_split=False,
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
    changed[20:] = 1e-6 * normals(np.random.default_rng(1), 40, 3, 16)  # newer than any report
    np.save(tmp_path / "changed.npy", changed)
    env = haps_env.parallel_env(trace=tmp_path / "changed.npy", vae=True, max_cycles=21)
    for seed in range(200):  # until an episode starts at slot 39, the delay after slot 19
        seen, _ = env.reset(seed=seed)
        if np.allclose(env.unwrapped.true_channel, changed[39].conj(), atol=1e-11):
            break
    else:
        pytest.fail("no episode starts there")
    assert alignment(direction(list(seen.values())), SIGHT.conj()).min() > 0.97
    np.testing.assert_allclose(env.unwrapped.knowledge.rician, 9, rtol=0.2)


@pytest.mark.parametrize("delay_slots", [1, 2, 20])
def test_the_platform_knows_nothing_of_slots_inside_the_delay(tmp_path, delay_slots):
    turned = H.copy()
    turned[1:] = 3 * H[1:, ::-1]  # the episode starts at the delay, so slot 0 is the newest report
    known = []
    for name, values in {"straight.npy": H, "turned.npy": turned}.items():
        np.save(tmp_path / name, values)
        env = haps_env.parallel_env(
            trace=tmp_path / name,
            feedback_delay_ms=delay_slots / 4,
            trace_split=False,
            trace_axes="time,user,antenna",
        )
        env.reset(seed=0)
        known.append(env.unwrapped.knowledge)
    np.testing.assert_equal(*known)


@pytest.fixture
def blocked(tmp_path):
    """User 0 never has a path, user 1 loses it, and user 2 gains it. User 3 always has one."""
    values = np.concatenate([H[:26], 1j * H[:26, :1]], 1)
    values[:, 0] = values[1:, 1] = values[:21, 2] = 0
    np.save(tmp_path / "channel.npy", values)
    return tmp_path / "channel.npy"


def test_a_user_with_zeros_is_played_as_blocked(blocked):
    env = haps_env.parallel_env(trace=blocked, vae=True)
    seen, _ = env.reset(seed=0)
    for values in np.load(blocked)[20:]:
        np.testing.assert_allclose(env.unwrapped.true_channel, values.conj(), atol=1e-12)
        seen, rewards, _, _, infos = env.step(along_observed(seen))
        assert all(env.observation_space(it).contains(seen[it]) for it in seen)
        assert [infos[f"user_{it}"]["outage"] for it in (0, 1, 3)] == [True, True, False]
        assert np.isfinite(list(rewards.values())).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_stays_finite_beside_blocked_users(blocked, name):
    found = score(
        name, episodes=1, trace_split=False, trace=blocked, max_cycles=1 if name == "sdr" else 6
    )
    assert all(np.isfinite(it).all() for it in found.per_episode.values())
    assert found["outage"] >= 0.5


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["perfect-wmmse", "tracked-wmmse"])
def test_blocked_users_cost_an_optimiser_nothing_and_leave_its_alignment_alone(tmp_path, name):
    np.save(tmp_path / "three.npy", H)
    np.save(tmp_path / "five.npy", np.concatenate([H, 0 * H[:, :2]], 1))
    # Reports without noise are the same, however many users draw theirs.
    exact = {"packet_loss": 0, "feedback_bits": 99, "estimation_noise": 0, "max_cycles": 2}
    alone, beside = (
        score(name, episodes=1, trace_split=False, trace=tmp_path / it, **exact)
        for it in ("three.npy", "five.npy")
    )
    assert alone["outage"] == 0 and beside["outage"] == pytest.approx(2 / 5)
    for column in ("alignment", "energy_efficiency_mbit_j"):
        assert beside[column] == pytest.approx(alone[column], rel=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "task", [[], ["--track", "--neighbors", 1], ["--traffic-mbps", 45, "--deadline-ms", 0.5]]
)
def test_maddpg_trains_and_scores_beside_blocked_users(cli, blocked, task):
    assert cli("train", *TINY, *task, "--trace", blocked, "--out", "run").status == 0
    assert (
        cli("evaluate", "run", "--episodes", 2, "--methods", "maddpg", "--no-trace-split").status
        == 0
    )
    row = by_method("report/results.csv")["maddpg"]
    columns = ("reward", "sinr_db", "estimated_sinr_db", "alignment", "power_w")
    assert np.isfinite([float(row[it]) for it in columns]).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["constant", *SCHEDULERS])
def test_with_traffic_a_blocked_users_frames_are_late_and_the_others_arrive(
    tmp_path, monkeypatch, name
):
    monkeypatch.setattr(tuning, "_MAX_EPISODES", 2)
    np.save(tmp_path / "t.npy", H * [[1], [1], [0]])
    # Every frame ends within a slot or two, so each user's share is a third.
    light = {"traffic_mbps": 10, "frame_rate_hz": 1000, "deadline_ms": 2, "jitter_ms": 0}
    found = score(
        name, "xr", episodes=2, trace_split=False, trace=tmp_path / "t.npy", max_cycles=40, **light
    )
    assert found["late_share"] == pytest.approx(1 / 3, abs=0.02)
    assert all(np.isfinite(it).all() for it in found.per_episode.values())


def test_in_a_large_file_zeros_are_found_in_play_and_only_all_zeros_is_refused(trace, monkeypatch):
    monkeypatch.setattr(trace_file, "_READ_WHOLE_BELOW_ENTRIES", 0)
    np.save(trace, spoiled(0, (slice(22, 25), 1))["channel"])
    assert np.argwhere(abs(played(trace)[0]).max(-1) < 1e-12).tolist() == [
        [21, 1],
        [22, 1],
        [23, 1],
    ]
    np.save(trace.with_name("late.npy"), spoiled(0, slice(59))["channel"])
    assert haps_env.make_config(trace=trace.with_name("late.npy")).num_users == 3
    np.save(trace.with_name("dark.npy"), 0 * H)
    with pytest.raises(ValueError, match="all zeros"):
        haps_env.make_config(trace=trace.with_name("dark.npy"))


@pytest.mark.parametrize("read_whole_below", [0, 2**23])
@pytest.mark.parametrize("locking", [None, False])
def test_a_file_can_be_open_elsewhere_and_be_rewritten_after_close(
    tmp_path, monkeypatch, read_whole_below, locking
):
    monkeypatch.setattr(trace_file, "_READ_WHOLE_BELOW_ENTRIES", read_whole_below)
    save_hdf5(path := tmp_path / "a.h5")
    with h5py.File(path, "r", locking=locking) as users_own:
        env = haps_env.parallel_env(trace=path)
        env.reset(seed=0)
        env.close()
        np.testing.assert_array_equal(users_own["group/channel"], H)
    assert not [it for it in psutil.Process().open_files() if it.path == str(path)]
    save_hdf5(path, values=2 * H[:50])
    env.reset(seed=0)
    np.testing.assert_allclose(env.unwrapped.true_channel, 2 * H[20].conj(), atol=1e-11)


def test_a_large_file_that_changes_in_play_is_refused(trace, monkeypatch):
    monkeypatch.setattr(trace_file, "_READ_WHOLE_BELOW_ENTRIES", 0)
    env = haps_env.parallel_env(trace=trace)
    np.save(trace, H[:50])
    with pytest.raises(ValueError, match="changed while it was being played"):
        env.reset(seed=0)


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
        ({"channel": 0 * H}, "all zeros"),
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


def test_a_file_without_path_loss_is_refused_until_its_gain_is_set(tmp_path):
    np.save(tmp_path / "loud.npy", H * 1e6)
    with pytest.raises(ValueError, match=r"implausible SNR.*trace_gain_db"):
        haps_env.parallel_env(trace=tmp_path / "loud.npy")
    for gain_db, expected in ((-120, H), (0, 1e6 * H)):
        found, _ = played(tmp_path / "loud.npy", trace_gain_db=gain_db)
        np.testing.assert_allclose(found, expected[1:], rtol=1e-5)


def test_both_commands_and_the_vector_form_run_on_a_trace(cli, trace):
    assert cli("train", *TINY, "--trace", trace, "--out", "run").status == 0
    assert cli("evaluate", "run", "--episodes", 3, "--no-trace-split").status == 0
    assert by_method("report/results.csv")["maddpg"]["users"] == "3"
    env = gymnasium.make_vec("haps/Paper-v0", 4, trace=trace, max_cycles=5, neighbors=1)
    env.reset(seed=0)
    assert len(np.unique(env.unwrapped.true_channel[:, 0, 0])) > 1


def test_on_the_openntn_trace_the_vae_aligns_better_than_the_feedback(oracle):
    path = oracle("openntn_haps_cir.npz")
    task = {
        "scenario": "terminal",
        "episodes": 30,
        "trace": path,
        "trace_gain_db": -135,
        "trace_split": False,
    }
    cleaned, raw = score("vae-mrt", **task), score("feedback-mrt", **task)
    assert cleaned.config.slot_ms == 1 and cleaned.config.num_users == 8
    assert cleaned["alignment"] > 0.98 and raw["alignment"] < 0.75
