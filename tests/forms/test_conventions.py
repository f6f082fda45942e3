"""What works on Gymnasium's own environments works here, whatever state the caller is in."""

import copy
import json

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from helpers import along_observed, normals

import haps_env
from haps_agents import load_policy
from haps_agents.baselines import score
from haps_agents.maddpg.settings import Training
from haps_agents.maddpg.trainer import Trainer
from haps_env import HapsError, wrappers
from haps_env.benchmark import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ID = "haps/Small-v0"
BY_HAND = {
    "vae": wrappers.VaeObservation,
    "tracked": wrappers.TrackedObservation,
    "paper": wrappers.PaperReward,
    "levels": lambda env: wrappers.NeighborBeamspace(env, np.int64(2), actions="levels"),
    "stack": lambda env: wrappers.TeamReward(
        wrappers.NeighborBeamspace(wrappers.VaeObservation(env), neighbors=1)
    ),
}


def episode(env):
    env.action_space.seed(0)
    return [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(3))]


@pytest.mark.parametrize("wrap", BY_HAND)
@pytest.mark.parametrize("stored", [False, True], ids=["spec", "json"])
def test_the_spec_remakes_the_same_task(wrap, stored):
    makers = {gymnasium.make: {}, gymnasium.make_vec: {"num_envs": 2}}
    for make, options in makers.items():
        env = BY_HAND[wrap](make(ID, min_rate_bps_hz=4, **options))
        again = make(EnvSpec.from_json(env.spec.to_json()) if stored else env.spec)
        assert data_equivalence(episode(env), episode(again), exact=True)
        assert not data_equivalence(episode(env), episode(make(ID, min_rate_bps_hz=4, **options)))


def test_the_spec_holds_both_libraries_wrappers_once_and_an_assigned_length():
    env = gymnasium.make(ID, vae=True)
    env.unwrapped.max_cycles = 3
    env = gymnasium.wrappers.ClipReward(wrappers.NeighborBeamspace(env, 2), -0.5, 0.5)
    again = gymnasium.make(gymnasium.make(env.spec).spec)
    assert [it.name for it in again.spec.additional_wrappers] == ["NeighborBeamspace", "ClipReward"]
    assert data_equivalence(episode(env), episode(again), exact=True) and episode(again)[-1][3]


def test_an_unknown_keyword_is_a_type_error_and_a_haps_error():
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(TypeError, match="did you mean 'num_users'") as raised:
            make(ID, num_user=3)
        assert isinstance(raised.value, HapsError)


def test_torchrls_gym_env_takes_the_id():
    from torchrl.envs import GymEnv

    assert GymEnv(ID).rollout(3)["observation"].shape == (3, 4, 36)


def test_frames_are_collected_in_a_list():
    env = gymnasium.make(ID, render_mode="rgb_array_list")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert [frame.shape for frame in env.render()] == [(480, 560, 3)] * 2


def test_the_vector_form_collects_frames_as_gymnasiums_own_does():
    frames = []
    for mode in (None, "sync"):
        env = gymnasium.make_vec(ID, 1, mode, render_mode="rgb_array_list")
        env.reset(seed=0)
        env.step(np.ones(env.action_space.shape, np.float32))
        frames.append([env.render(), env.render()])
    assert len(frames[0][0][0]) == 2 and data_equivalence(*frames)


@pytest.mark.parametrize("mode", [None, "sync"])
def test_max_episode_steps_ends_vector_episodes(mode):
    env = gymnasium.make_vec(ID, 2, mode, max_episode_steps=3)
    assert [step[3].all() for step in episode(env)[1:]] == [False, False, True]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_every_public_attribute_of_cartpoles_interface_is_there(make):
    ours, theirs = make(ID, vae=True, neighbors=1), make("CartPole-v1")
    ours.reset(seed=7), theirs.reset(seed=7)
    interface = gymnasium.Env if make is gymnasium.make else gymnasium.vector.VectorEnv
    names = [it for it in {*dir(interface), *interface.__annotations__} if not it.startswith("_")]
    assert [it for it in names if hasattr(theirs, it) and not hasattr(ours, it)] == []
    assert ours.np_random_seed == 7
    ours.np_random = np.random.default_rng(3)
    assert np.array_equal(ours.reset()[0][0], ours.reset(seed=3)[0][0])


@pytest.mark.parametrize("task", [{}, {"track": True, "neighbors": 1}])
def test_every_form_says_to_reset_first(task):
    parallel, turns = haps_env.parallel_env("small", **task), haps_env.env("small", **task)
    single, vector = gymnasium.make(ID, **task).unwrapped, gymnasium.make_vec(ID, 2, **task)
    action = parallel.action_space("user_0").sample()
    calls = [
        lambda: parallel.step(dict.fromkeys(parallel.possible_agents, action)),
        parallel.state,
        lambda: parallel.unwrapped.true_channel,
        lambda: turns.step(action),
        lambda: turns.observe("user_0"),
        lambda: next(iter(turns.agent_iter())),
        turns.last,
        turns.state,
        lambda: single.step(single.action_space.sample()),
        lambda: vector.step(vector.action_space.sample()),
        haps_env.env("small", render_mode="rgb_array", **task).render,
    ]
    for call in calls:
        with pytest.raises(HapsError, match=r"reset\(\)"):
            call()


@pytest.mark.parametrize("kind", [np.int64, np.uint8])
def test_numpy_integers_are_seeds(kind):
    made = [haps_env.parallel_env("small", vae=True), gymnasium.make(ID, neighbors=kind(1))]
    for env in (*made, gymnasium.make_vec(ID, kind(2))):
        assert data_equivalence(env.reset(seed=kind(255)), env.reset(seed=255), exact=True)
    short = {"scenario": "small", "episodes": kind(2), "max_cycles": kind(2)}
    assert evaluate(along_observed, vae=True, seed=kind(1), **short)["reward"] == pytest.approx(
        score("vae-mrt", seed=1, **short)["reward"], rel=1e-5
    )


@pytest.fixture(params=["float64", "no_grad", "inference_mode", "autocast", "meta device"])
def torch_mode(request):
    """A context manager that puts torch in an unusual global state."""

    class Float64:
        def __enter__(self):
            torch.set_default_dtype(torch.float64)

        def __exit__(self, *error):
            torch.set_default_dtype(torch.float32)

    others = {"float64": Float64(), "autocast": torch.autocast("cpu")}
    others["meta device"] = torch.device("meta")
    return others.get(request.param) or getattr(torch, request.param)()


def test_policies_and_training_ignore_torchs_global_state(tiny_run, torch_mode):
    seen = haps_env.parallel_env("small", vae=True).reset(seed=0)[0]
    training = Training(num_envs=4, episode_slots=2, batch_size=8, warmup_updates=0)

    def results(observations):
        trainer = Trainer(haps_env.make_config("small"), training, None)
        return load_policy(tiny_run)(observations), trainer.train_round(), trainer.tensors()

    expected, generator = results(seen), torch.get_rng_state()
    with torch_mode:
        found = results({agent: it.astype(float) for agent, it in seen.items()})
    assert data_equivalence(found, expected, exact=True)
    assert torch.equal(torch.get_rng_state(), generator)


@pytest.mark.parametrize("scenario", ["small", "suburban", "xr"])
def test_an_episode_runs_where_numpy_raises_on_every_fault_but_underflow(scenario):
    with np.errstate(all="raise", under="ignore"):
        env = gymnasium.make_vec(ID, 2, scenario=scenario, track=True, neighbors=2, packet_loss=0)
        assert all(np.isfinite(step[0]).all() for step in episode(env))


@pytest.mark.parametrize("task", [{"neighbors": 2}, {"array_rows": 2}, {"traffic_mbps": 10}])
def test_a_policy_names_the_task_that_it_is_for(tiny_run, task):
    seen = haps_env.parallel_env("small", **task).reset(seed=0)[0]
    with pytest.raises(HapsError, match=r"another task.*neighbors=None.*array_rows=4"):
        load_policy(tiny_run)(seen)


def rain(config, rng, slots):
    return haps_env.channels.builtin_channel(config, rng, slots) / 2


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_the_spec_holds_checked_plain_values(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("t.npz", channel=normals(np.random.default_rng(0), 60, 4, 16) * 1e-7)
    given = {"trace": "t.npz", "max_cycles": np.int64(5), "packet_loss": "0.25", "vae": np.False_}
    if make is gymnasium.make_vec:
        given["autoreset_mode"] = gymnasium.vector.AutoresetMode.SAME_STEP
    env = make("haps/Small-v0", **given)
    stored = EnvSpec.from_json(env.spec.to_json())
    expected = {"trace": str(tmp_path / "t.npz"), "max_cycles": 5, "packet_loss": 0.25}
    assert stored.kwargs == env.spec.kwargs and expected.items() <= stored.kwargs.items()
    monkeypatch.chdir(tmp_path.parent)
    assert make(stored).unwrapped.config == env.unwrapped.config


def test_a_specs_channel_is_remade_in_the_program_and_is_only_a_name_in_json():
    spec = gymnasium.make("haps/Small-v0", channel=rain).spec
    assert gymnasium.make(copy.deepcopy(spec)).unwrapped.config.channel is rain
    with pytest.raises(haps_env.HapsError, match=r"test_conventions:rain.* only a name"):
        gymnasium.make(EnvSpec.from_json(spec.to_json())).reset()


def test_a_spec_of_the_last_release_still_gets_its_wrappers():
    env = wrappers.VaeObservation(gymnasium.make(ID))
    stored = json.loads(env.spec.to_json()) | {"order_enforce": True}  # as it had every such id
    again = gymnasium.make(EnvSpec.from_json(json.dumps(stored)))
    assert data_equivalence(episode(env), episode(again), exact=True)
